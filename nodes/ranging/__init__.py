"""Range-based localisation."""
