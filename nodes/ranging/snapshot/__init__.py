"""Positions from one set of ranges, with a covariance and a doubt for each node."""

from orbswarm.nodes.ranging.snapshot.network import Doubt, Fix, Network
from orbswarm.nodes.ranging.snapshot.solver import layout, locate, refine, sdp, solve

__all__ = ["Doubt", "Fix", "Network", "layout", "locate", "refine", "sdp", "solve"]
