"""Reads recordings: scores, bounds and exports."""
