"""Plotly's traces and axes. Colour is kept for the estimators, so the rest is in greys."""

from base64 import b64encode
from typing import Any

import numpy as np

from orbswarm.analysis.page import chart_text
from orbswarm.physics.arrays import Floats

Spec = dict[str, Any]

INK, SLATE, MIST = "#1c2330", "#6b7689", "#b9c1ce"
AXES = "Radial", "Along-track", "Cross-track"
MOST_ESTIMATORS = 10
"""Any more are in the table of scores only."""

_LONGEST_LABEL = 24


def label(name: str) -> str:
    """A user's name for something, as a chart can show it."""
    return chart_text(name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…")


def tint(colour: str) -> str:
    return f"{colour}2b"


def packed(values: Floats) -> Spec:
    """A typed array, which is quicker to write than digits, and can hold NaN for a gap."""
    form = "f8" if (np.abs(values) > 1e38).any() else "f4"
    spec = {"dtype": form, "bdata": b64encode(values.astype(f"<{form}").tobytes()).decode()}
    return spec if values.ndim == 1 else {**spec, "shape": ",".join(map(str, values.shape))}


def line(
    x: Floats, y: Floats, name: str, colour: str, dash: str = "solid", width: float = 2.0
) -> Spec:
    """A point with a gap on both sides gets a dot, as no line would show it."""
    style = {"color": colour, "dash": dash, "width": width}
    trace = {"x": packed(x), "y": packed(y), "name": name, "mode": "lines", "line": style}
    known = np.concatenate([[False], np.isfinite(y), [False]])
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        marker = {"size": packed(alone * 2.5 * width), "opacity": 1, "line": {"width": 0}}
        return {**trace, "mode": "lines+markers", "marker": marker}
    return trace


def band(x: Floats, low: Floats, high: Floats, name: str, colour: str) -> Spec:
    """Shading between two curves, as one outline for each stretch between gaps."""
    known = np.concatenate([[False], np.isfinite(high), [False]])
    outlines = [np.zeros((2, 0))]
    for start, end in np.flatnonzero(known[1:] != known[:-1]).reshape(-1, 2):
        lower, upper = (np.array([x[start:end], edge[start:end]]) for edge in (low, high))
        outlines += [upper, lower[:, ::-1], np.full((2, 1), np.nan)]
    around_x, around_y = np.hstack(outlines)
    return {
        "x": packed(around_x),
        "y": packed(around_y),
        "name": name,
        "mode": "lines",
        "fill": "toself",
        "fillcolor": tint(colour),
        "line": {"width": 0},
        "hoverinfo": "skip",
    }


def dots(x: Floats, y: Floats, name: str, names: list[str], **marker: Any) -> Spec:
    """`names` are shown under the pointer."""
    trace = {"x": packed(x), "y": packed(y), "name": name, "mode": "markers", "marker": marker}
    return {**trace, "hovertext": names}


def axis(title: str, **more: Any) -> Spec:
    return {"title": {"text": title}, **more}


def log_axis(title: str, *curves: Floats) -> Spec:
    """Spans the curves, but no more than four decades below their middle, where zeros would be."""
    values = np.concatenate(curves)
    decades = np.log10(values[np.isfinite(values) & (values > 0)])
    if not len(decades):
        decades = np.zeros(1)
    low, high = max(decades.min(), np.median(decades) - 4) - 0.15, decades.max() + 0.15
    low = min(low, high - 1)
    ticks = "D2" if high - low < 2.7 else int((high - low) // 7) + 1
    limits = [float(low), float(high)]
    return axis(title, type="log", range=limits, dtick=ticks, tickformat=",.8~g")
