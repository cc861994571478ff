"""Flight software. These names are what an agent of one's own is written with."""

from orbswarm.nodes.agent import Agent, Wait
from orbswarm.nodes.board import Position

__all__ = ["Agent", "Position", "Wait"]
