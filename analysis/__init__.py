"""Reads recordings: scores, bounds and exports."""

from orbswarm.analysis.load import load_run

__all__ = ["load_run"]
