"""Reads the two files: the measurements between radios, and the anchors."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from orbswarm.physics.arrays import Bools, Floats, Ints
from orbswarm.protocols.errors import InputError
from orbswarm.protocols.table import Table, parse_table
from orbswarm.protocols.textfile import excerpt, read_text

log = logging.getLogger(__name__)

MAX_BYTES = 30_000_000
MAX_ROWS = 500_000
MAX_RADIOS = 5_000
MAX_LENGTH_M = 1e12
MAX_DBM = 300.0
MAX_TIME_S = 1e11


def _spellings(**columns: str) -> dict[str, str]:
    return {word: name for name, words in columns.items() for word in words.split()}


_RANGE_UNITS_M = {
    "range_m": 1.0,
    "range_mm": 1e-3,
    "range_cm": 1e-2,
    "range_km": 1e3,
    "range_ft": 0.3048,
}
_TIME = _spellings(time_s="time t t_s timestamp timestamp_s")
_RANGE_TITLES = _TIME | _spellings(
    **{"from": "from_id source src tx sender", "to": "to_id target destination dst rx receiver"},
    **{name: f"distance{name[5:]} dist{name[5:]}" for name in _RANGE_UNITS_M},
    rssi_dbm="rssi rssi_db rss rss_dbm",
)
_RANGE_TITLES |= _spellings(range_m="range distance dist")
_ANCHOR_TITLES = _TIME | _spellings(
    id="name node node_id anchor anchor_id", x="x_m", y="y_m", z="z_m", sigma_m="sigma"
)
_NO_READING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf", "#div/0!"}


@dataclass(frozen=True)
class Anchors:
    """Known positions. An anchor that moves has a row for each time."""

    radio: Ints
    position_m: Floats
    """(A, 3), with z = 0 where the file has no heights."""
    sigma_m: Floats
    time_s: Floats
    has_heights: bool


@dataclass(frozen=True)
class Readings:
    """Both files, with the radios numbered in the order of their names."""

    names: tuple[str, ...]
    ends: Ints
    """(L, 2): sender and receiver."""
    value: Floats
    """(L,): dBm if `rssi`, else metres; NaN where a row has no usable reading."""
    rssi: bool
    time_s: Floats | None
    anchors: Anchors

    @property
    def is_anchor(self) -> Bools:
        return np.bincount(self.anchors.radio, minlength=len(self.names)) > 0


def read(ranges: Path, anchors: Path | None) -> Readings:
    """Raises `InputError` for what cannot be read, and logs what it passes over."""
    optional = (*_RANGE_UNITS_M, "rssi_dbm", "time_s")
    table = _table(ranges, ("from", "to"), optional, _RANGE_TITLES)
    senders, receivers = _ids(table, "from"), _ids(table, "to")
    names, number = _number_radios(table, senders, receivers)
    ends = np.array([[number[name] for name in end] for end in (senders, receivers)]).T
    value, rssi = _values(table)
    value[_passed_over(table, ends[:, 0] == ends[:, 1], "link a node to itself")] = np.nan
    if np.isnan(value).all():
        raise InputError(f"{ranges}: no row has a usable reading between two nodes")
    time_s = None
    if any(table.columns.get("time_s", ())):
        time_s = _bounded(table, "time_s", MAX_TIME_S)
    known = Anchors(np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0), np.zeros(0), False)
    if anchors is not None:
        known = _read_anchors(anchors, names, number, timed=time_s is not None)
    return Readings(names, ends, value, rssi, time_s, known)


def _table(
    path: Path, required: Sequence[str], optional: Sequence[str], titles: dict[str, str]
) -> Table:
    text = read_text(path, limit_bytes=MAX_BYTES)
    if text.count("\n") > MAX_ROWS + 1:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows; split it")
    table = parse_table(text, str(path), required=required, optional=optional, aliases=titles)
    top = {name: cells[0].lower().strip("()[]") for name, cells in table.columns.items()}
    if len(table.lines) > 1 and all(cell in ("", "-", _unit(name)) for name, cell in top.items()):
        columns = {name: cells[1:] for name, cells in table.columns.items()}
        return replace(table, lines=table.lines[1:], columns=columns)  # a row of units
    return table


def _unit(column: str) -> str:
    return "m" if column in ("x", "y", "z") else column.partition("_")[2]


def _ids(table: Table, column: str) -> Sequence[str]:
    cells = table.columns[column]
    if not all(cells):
        raise InputError(f"{table.where(cells.index(''))}: {column}: is empty")
    return cells


def _number_radios(
    table: Table, senders: Sequence[str], receivers: Sequence[str]
) -> tuple[tuple[str, ...], dict[str, int]]:
    """The radios' names, and the radio that each spelling stands for."""
    spellings = sorted({*senders, *receivers})
    first = {_respelt(name): name for name in reversed(spellings)}
    if len(first) > MAX_RADIOS:
        raise InputError(f"{table.source}: has {len(first):,} nodes; the limit is {MAX_RADIOS:,}")
    meant = {name: first[_respelt(name)] for name in spellings}
    if len(first) < len(spellings):
        # A link from "a" to "A" shows that the writer tells them apart.
        if any(a != b and meant[a] == meant[b] for a, b in zip(senders, receivers, strict=True)):
            meant = {name: name for name in spellings}
        else:
            other = next(name for name in spellings if meant[name] != name)
            log.warning(
                "%s: ids as alike as %s and %s are taken for one node",
                *(table.source, excerpt(other), excerpt(meant[other])),
            )
    names = tuple(sorted(set(meant.values()), key=_natural_order))
    number = {name: index for index, name in enumerate(names)}
    return names, {spelling: number[name] for spelling, name in meant.items()}


def _respelt(name: str) -> str:
    """The same for "Tag" and "tag", and for "12" and the "12.0" that a data frame makes of it."""
    return re.sub(r"^([0-9]+)\.0$", r"\1", name).casefold()


def _natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name


def _values(table: Table) -> tuple[Floats, bool]:
    titles = [name for name in (*_RANGE_UNITS_M, "rssi_dbm") if name in table.columns]
    if not titles:
        raise InputError(f"{table.source}: the header has no column range_m or rssi_dbm")
    filled = [name for name in titles if any(table.columns[name])] or titles
    column = filled[0]
    if len(filled) > 1:
        log.warning("%s: using %s, and not %s", table.source, column, " or ".join(filled[1:]))
    unit = _unit(column)
    bare = (cell.lower().removesuffix(unit).rstrip() for cell in table.columns[column])
    cells = ["" if cell in _NO_READING else cell for cell in bare]
    table = replace(table, columns={**table.columns, column: cells})
    rssi = column == "rssi_dbm"
    value = _bounded(table, column, MAX_DBM if rssi else MAX_LENGTH_M, blank=math.nan)
    usable = ~_passed_over(table, np.isnan(value), f"have no {column}")
    if not rssi:
        if 2 * (value < 0).sum() > usable.sum():
            raise InputError(
                f"{table.where(int(np.argmax(value < 0)))}: {column}: most ranges are negative;"
                " if they are signal strengths, call the column rssi_dbm"
            )
        value[_passed_over(table, value <= 0, "have a zero or negative range")] = np.nan
        return value * _RANGE_UNITS_M[column], False
    if 2 * (value >= 0).sum() > usable.sum():
        log.warning(
            "%s: rssi_dbm is mostly positive; higher is taken as nearer, so negate a path loss",
            table.source,
        )
    elif usable.any() and np.nanmedian(value) < -50:
        # Drivers write 0 or 127 for a reading that failed.
        failed = (value == 0) | (value >= 100)
        value[_passed_over(table, failed, "have an RSSI of 0 or over 100, as if failed")] = np.nan
    return value, True


def _bounded(table: Table, column: str, limit: float, blank: float | None = None) -> Floats:
    values = table.numbers(column, blank=blank)
    for row in np.flatnonzero(np.abs(values) > limit)[:1]:
        raise InputError(
            f"{table.where(row)}: {column}: {values[row]:g} is beyond the limit of ±{limit:g}"
        )
    return values


def _passed_over(table: Table, rows: Bools, fault: str) -> Bools:
    if rows.any():
        where = table.where(int(rows.argmax()))
        log.warning("%s: passed over rows that %s: %d, from this one on", where, fault, rows.sum())
    return rows


def _read_anchors(
    path: Path, names: tuple[str, ...], number: dict[str, int], *, timed: bool
) -> Anchors:
    table = _table(path, ("id", "x", "y"), ("z", "sigma_m", "time_s"), _ANCHOR_TITLES)
    ids = _ids(table, "id")
    given = {name for name, cells in table.columns.items() if any(cells)} | {"x", "y"}
    x_m, y_m, z_m, sigma_m, time_s = (
        _bounded(table, name, MAX_LENGTH_M, 0.0 if name in ("sigma_m", "time_s") else None)
        if name in given
        else np.zeros(len(ids))
        for name in ("x", "y", "z", "sigma_m", "time_s")
    )
    for row in np.flatnonzero(sigma_m < 0)[:1].tolist():
        raise InputError(f"{table.where(row)}: sigma_m: cannot be negative")
    position_m = np.column_stack([x_m, y_m, z_m])
    radio = _match(ids, names, number)
    if (radio < 0).all():
        raise InputError(
            f"{path}: no anchor is in the ranges, which have ids like {excerpt(names[0])},"
            f" not {excerpt(ids[0])}"
        )
    _passed_over(
        table, radio < 0, f"name no node of the ranges ({excerpt(ids[int(radio.argmin())])})"
    )
    first: dict[tuple[int, float], int] = {}
    for row in np.flatnonzero(radio >= 0).tolist():
        earlier = first.setdefault((radio[row], time_s[row] * timed), row)
        if (position_m[row] != position_m[earlier]).any():
            raise InputError(
                f"{table.where(row)}: anchor {excerpt(ids[row])} has another position on line "
                f"{table.lines[earlier]}; if it moves, both files need time_s"
            )
    rows = [first[key] for key in sorted(first)]
    return Anchors(radio[rows], position_m[rows], sigma_m[rows], time_s[rows], "z" in given)


def _match(ids: Sequence[str], names: tuple[str, ...], number: dict[str, int]) -> Ints:
    """Each id's radio, or -1. One that a spreadsheet has respelled matches if only one can."""
    loose: dict[str, int] = {}
    for index, name in enumerate(names):
        loose[_loosely(name)] = -1 if _loosely(name) in loose else index
    return np.array([number.get(name, loose.get(_loosely(name), -1)) for name in ids])


def _loosely(name: str) -> str:
    whole = re.fullmatch(r"0*([0-9]+)(?:[.,]0+)?", name)
    return whole[1] if whole else name.removeprefix("'").casefold()
