"""`orbswarm localise`: positions from a file of measured ranges or RSSI."""
