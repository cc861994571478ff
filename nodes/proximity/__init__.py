"""Relative navigation by modulated magnetic fields."""
