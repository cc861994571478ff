"""The hub's maps of the magnetic field: their middle over time, and the last one in full."""

import numpy as np

from orbswarm.analysis.history import History
from orbswarm.analysis.report.drawing import Panel, Timeline, figure
from orbswarm.analysis.report.markup import Section, caption, paragraph
from orbswarm.analysis.report.quantities import LENGTHS, number, seconds, unit_for
from orbswarm.analysis.report.traces import AXES, INK, SLATE, axis, dots, label, line, packed
from orbswarm.analysis.review import Review
from orbswarm.physics.arrays import Floats, Ints, norm

_MOST_CELLS, _MOST_MAPS = 41, 400
_UNIFORM_NT = 0.01
_SHADES = [[0, "#f7f8fa"], [1, SLATE]]
_TITLES = *(f"{name} component" for name in AXES), "Uncertainty, 1σ per axis"


def field(review: Review, timeline: Timeline) -> Section | None:
    given = review.telemetry.field_maps
    stride = len(given) // _MOST_MAPS + 1
    maps = [
        (time_s, rows[sound])
        for time_s, rows in given[::-stride]
        if 0 <= time_s <= review.history.end_s and (sound := np.isfinite(rows).all(axis=1)).any()
    ]
    if not maps:
        return None
    maps.sort(key=lambda each: each[0])
    words = paragraph(
        "The hub's estimate of the magnetic field less its onboard model, at the middle of each",
        "map that it made.",
        f"One map in {stride} is drawn." if stride > 1 else "",
    )
    parts = [words, _middle(maps, timeline), *_last_map(review.history, *maps[-1])]
    return Section("Field map", parts)


def _middle(maps: list[tuple[float, Floats]], timeline: Timeline) -> str:
    time = np.array([time_s for time_s, _ in maps]) / timeline.unit.size
    fields_nt = 1e9 * np.array([rows[norm(rows[:, :3]).argmin(), 3:6] for _, rows in maps])
    if len(steps := np.diff(time)):  # no line is drawn across a time in which the hub made none
        gaps = np.flatnonzero(steps > 1.9 * np.median(steps)) + 1
        time, fields_nt = np.insert(time, gaps, np.nan), np.insert(fields_nt, gaps, np.nan, axis=0)
    reach_nt = 1.1 * float(np.nanmax(np.abs(fields_nt))) or 1.0
    y = axis("Field (nT)", range=[-reach_nt, reach_nt])
    rows = [
        [timeline.panel([line(time, field_nt, "", INK, width=1.2)], y, name)]
        for field_nt, name in zip(fields_nt.T, AXES, strict=True)
    ]
    return figure(rows, 80)


def _last_map(history: History, time_s: float, rows: Floats) -> list[str]:
    unit = unit_for(np.abs(rows[:, 1:3]).max(), LENGTHS)
    (along, column), (across, row) = (_cells(rows[:, index] / unit.size) for index in (1, 2))
    count = len(history.names)
    craft = history.states_at(np.arange(count), np.full(count, time_s)) / unit.size
    names, rim = list(map(label, history.names)), {"color": "white", "width": 1}
    marks = dots(craft[:, 1], craft[:, 2], "Craft", names, color=INK, size=8, line=rim)
    x = axis(f"{AXES[1]} ({unit.symbol})", range=_span(along))
    y = axis(f"{AXES[2]} ({unit.symbol})", range=_span(across))

    panels, uniform = [], []
    for title, values_nt in zip(_TITLES, 1e9 * rows[:, 3:].T, strict=True):
        if np.ptp(values_nt) < _UNIFORM_NT:
            uniform.append(f"{title.lower()} {number(values_nt[0])} nT")
            continue
        grid_nt = np.full((len(across), len(along)), np.nan)
        grid_nt[row, column] = values_nt
        shading = {
            "type": "contour" if min(grid_nt.shape) > 2 else "heatmap",
            "x": packed(along),
            "y": packed(across),
            "z": packed(grid_nt),
            "colorscale": _SHADES,
            "line": {"width": 0.5, "color": "white"},
            "ncontours": 10,
            "colorbar": {"thickness": 12, "outlinewidth": 0, "ypad": 0},
            "hovertemplate": "%{z:.4~g} nT<extra></extra>",
        }
        panels.append(Panel([shading, marks], x, y, f"{title} (nT)"))
    words = caption(
        "The last map",
        f"The horizontal plane through the swarm, at {seconds(time_s)}.",
        f"The same all over it, and so not drawn: {', '.join(uniform)}." if uniform else "",
    )
    boxes = "".join(f"<div>{figure([[panel]], 330)}</div>" for panel in panels)
    return [words, f'<div class="pairs">{boxes}</div>']


def _cells(places: Floats) -> tuple[Floats, Ints]:
    """The lines of a grid along one axis, and the nearest of them to each place."""
    lines, index = np.unique(places, return_inverse=True)
    if len(lines) <= _MOST_CELLS:
        return lines, index
    lines = np.linspace(lines[0], lines[-1], _MOST_CELLS)
    return lines, np.rint(np.interp(places, lines, np.arange(_MOST_CELLS))).astype(np.int64)


def _span(lines: Floats) -> list[float] | None:
    return lines[[0, -1]].tolist() if len(lines) > 1 else None
