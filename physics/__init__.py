"""Pure functions of physics and geometry, shared by the truth and the flight software."""
