"""The command line and the launcher that wires the truth to the nodes."""
