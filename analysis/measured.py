"""Which measurements were made in each epoch, and how noisy they were, from the craft's reports."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbswarm.physics.arrays import Floats, Ints
from orbswarm.physics.rangeinformation import Gradients
from orbswarm.physics.ranges import predict_ranges
from orbswarm.protocols.messages import Packet
from orbswarm.protocols.packets import FLIGHT_REPORT, GNSS_REPORT, REPORTS, RSSI_REPORT, Layout

_LAYOUTS = {layout.kind: layout for layout in REPORTS}


class Measured:
    """A craft reports a range only if the packets that measure it were delivered to it."""

    def __init__(self) -> None:
        self._bodies: dict[tuple[int, str], list[tuple[int, bytes]]] = defaultdict(list)

    def overhear(self, sender: int, packet: Packet) -> None:
        layout = _LAYOUTS.get(packet.kind)
        if layout and (parts := layout.unpack(packet.payload)):
            (origin, epoch), body = parts
            if origin == sender:
                self._bodies[epoch, packet.kind].append((origin, body))

    def gradients(self, epoch: int, states: Floats) -> Gradients:
        """Of an epoch's measurements, at these states (n, 6), in the states of `physics.ranges`."""
        (heard_by, rssi), (timed_by, flight), (anchors, gnss) = (
            self._rows(epoch, layout, len(states))
            for layout in (RSSI_REPORT, FLIGHT_REPORT, GNSS_REPORT)
        )
        receivers = np.concatenate([heard_by, timed_by])
        senders = np.concatenate([rssi["sender"], flight["sender"]], dtype=np.int64)
        sigma = np.concatenate([rssi["sigma"], flight["sigma_m"]], dtype=float)
        states = np.pad(states, ((0, 0), (0, 1)))
        logarithmic = np.arange(len(sigma)) < len(rssi)
        _, slope = predict_ranges(states[receivers], states[senders], logarithmic, 0 * sigma)
        return Gradients.of(
            slope / sigma[:, None],
            np.column_stack([receivers, senders]),
            anchors,
            gnss["sigma_m"].astype(float),
            np.zeros(len(anchors)),
        )

    def _rows(self, epoch: int, layout: Layout, count: int) -> tuple[Ints, NDArray[Any]]:
        """The sound rows of one kind, and the craft that measured each."""
        reports = self._bodies.get((epoch, layout.kind), [])
        rows = layout.rows(b"".join(body for _, body in reports))
        sizes = [len(body) // layout.row.itemsize for _, body in reports]
        origins = np.array([origin for origin, _ in reports], np.int64).repeat(sizes)
        sound = rows["sigma" if layout is RSSI_REPORT else "sigma_m"] > 0
        if layout is not GNSS_REPORT:
            sound &= rows["sender"] < count
        return origins[sound], rows[sound]
