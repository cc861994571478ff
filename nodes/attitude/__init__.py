"""Magnetic attitude determination and control, and its fusion at the hub."""
