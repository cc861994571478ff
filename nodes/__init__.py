"""Flight software. It knows its own sensors, its own clock and the packets that reach it."""
