"""The truth server: the only part that knows where the craft are and what time it is."""
