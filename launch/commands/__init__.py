"""The commands. Each imports what it needs as it runs, so a node never loads the truth's code."""
