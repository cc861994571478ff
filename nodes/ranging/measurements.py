"""One epoch's measurements, and their passage through report packets."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from orbswarm.nodes.ranging.snapshot import Network
from orbswarm.physics.arrays import Bools, Floats, Ints
from orbswarm.protocols.packets import (
    FLIGHT_REPORT,
    GNSS_REPORT,
    REPORTS,
    RSSI_REPORT,
    Layout,
    Rows,
)

# A log range travels as 16 bits: 6 µm to 480,000 km, in steps of 0.05%.
_LOG_CENTRE, _LOG_STEPS = 4.0, 2048.0
_LAYOUTS = {layout.kind: layout for layout in REPORTS}


class Columns:
    """A dataclass whose fields are arrays with a row for each item."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))  # type: ignore[arg-type]

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.concatenate(pair) for pair in pairs))


@dataclass(frozen=True)
class Links(Columns):
    """Ranges. Where `logarithmic` (RSSI), `sigma` is that of ln(range); elsewhere, in metres."""

    receiver: Ints
    sender: Ints
    range_m: Floats
    sigma: Floats
    logarithmic: Bools
    late_s: Floats
    """How long after the epoch each was measured."""

    @property
    def values(self) -> Floats:
        """Each range in the form in which its noise is normal."""
        return np.log(self.range_m, out=self.range_m.copy(), where=self.logarithmic)

    def merged(self) -> "Links":
        """One link for each pair of craft and kind of range: the weighted mean of all such."""
        low, high = np.minimum(self.receiver, self.sender), np.maximum(self.receiver, self.sender)
        keys = (low << 17) + (high << 1) + self.logarithmic
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        weight, kept = self.sigma**-2, self[first]
        if not len(kept):
            return kept
        total = np.bincount(group, weight)
        mean = np.bincount(group, weight * self.values) / total
        range_m = np.exp(mean, out=mean, where=kept.logarithmic)
        return Links(
            low[first], high[first], range_m, 1 / np.sqrt(total), kept.logarithmic, kept.late_s
        )


@dataclass(frozen=True)
class Fixes(Columns):
    """Positions that anchors measured."""

    craft: Ints
    position_m: Floats
    sigma_m: Floats
    late_s: Floats


@dataclass(frozen=True)
class Measurements:
    links: Links
    fixes: Fixes

    @property
    def craft(self) -> Ints:
        """Every craft that takes part, in order."""
        return np.unique(np.concatenate([self.links.receiver, self.links.sender, self.fixes.craft]))

    def with_fixes(self, craft: Ints, position_m: Floats, sigma_m: Floats) -> "Measurements":
        """These measurements, with more anchors. A craft that has a fix already keeps that."""
        added = Fixes(craft, position_m, sigma_m, np.zeros(len(craft)))
        return Measurements(self.links, self.fixes + added[~np.isin(craft, self.fixes.craft)])

    def sigma_m(self, gain_sigma: float) -> Floats:
        """The noise of each range, its radios' gain errors included."""
        links = self.links
        share = np.hypot(links.sigma, 2 * gain_sigma)
        return np.where(links.logarithmic, share * links.range_m, links.sigma)

    def network(self, gain_sigma: float = 0.0, dim: int = 3) -> Network:
        """The same for the snapshot solvers, with node i standing for `craft[i]`.

        They know no gain errors, so those of a link's two radios count as noise.
        """
        craft, links, fixes = self.craft, self.links, self.fixes
        return Network(
            len(craft),
            dim,
            np.searchsorted(craft, np.column_stack([links.receiver, links.sender])),
            links.range_m,
            np.sqrt(links.sigma**2 + 4 * gain_sigma**2 * links.logarithmic),
            links.logarithmic,
            np.searchsorted(craft, fixes.craft),
            fixes.position_m[:, :dim],
            fixes.sigma_m,
        )


def rssi_rows(senders: Ints, range_m: Floats, sigma: Floats | float) -> Rows:
    rows = np.empty(len(senders), RSSI_REPORT.row)
    steps = np.rint((np.log(range_m) - _LOG_CENTRE) * _LOG_STEPS)
    rows["sender"], rows["log_range"], rows["sigma"] = senders, steps.clip(-32767, 32767), sigma
    return rows


def typical_range_m(reports: Iterable[tuple[Layout, Rows]]) -> float | None:
    """The median of one craft's ranges, given as the rows of its reports."""
    ranges_m = [
        _rssi_range_m(rows) if layout is RSSI_REPORT else np.abs(rows["range_m"])
        for layout, rows in reports
    ]
    ordered_m = np.sort(np.concatenate(ranges_m))
    return float(ordered_m[len(ordered_m) // 2]) if len(ordered_m) else None


def _rssi_range_m(rows: Rows) -> Floats:
    return np.exp(rows["log_range"] / _LOG_STEPS + _LOG_CENTRE)


def gather(reports: Iterable[tuple[str, bytes]], epoch: int) -> Measurements:
    """Reads reports, given as kind and payload. Damaged, repeated and stale ones are left out."""
    found: dict[Layout, list[tuple[int, bytes]]] = {layout: [] for layout in REPORTS}
    for kind, payload in dict.fromkeys(reports):
        layout = _LAYOUTS[kind]
        if (parts := layout.unpack(payload)) and parts[0][1] == epoch:
            found[layout].append((parts[0][0], parts[1]))
    (heard_by, rssi), (timed_by, flight), (anchors, gnss) = (
        _join(layout, found[layout]) for layout in (RSSI_REPORT, FLIGHT_REPORT, GNSS_REPORT)
    )
    links = Links(
        np.concatenate([heard_by, timed_by]),
        np.concatenate([rssi["sender"], flight["sender"]], dtype=np.int64),
        np.concatenate([_rssi_range_m(rssi), flight["range_m"]]),
        np.concatenate([rssi["sigma"], flight["sigma_m"]], dtype=float),
        np.arange(len(rssi) + len(flight)) < len(rssi),
        np.concatenate([np.zeros(len(rssi)), flight["late_s"]]),
    )
    columns = (gnss[name].astype(float) for name in ("position_m", "sigma_m", "late_s"))
    return Measurements(links, Fixes(anchors, *columns))


def _join(layout: Layout, bodies: list[tuple[int, bytes]]) -> tuple[Ints, Rows]:
    """The origin of each row, and the rows."""
    origins = np.array([origin for origin, _ in bodies], np.int64)
    counts = [len(body) // layout.row.itemsize for _, body in bodies]
    return origins.repeat(counts), layout.rows(b"".join([body for _, body in bodies]))
