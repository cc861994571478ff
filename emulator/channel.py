"""The radio medium: who hears a packet, when, and how strongly. It never looks inside one."""

from collections import Counter, deque
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from orbswarm.emulator.clocks import Clocks
from orbswarm.emulator.mishaps import Fates, Hops, fates_of, flip_bit
from orbswarm.emulator.scenario import Scenario
from orbswarm.emulator.schedule import Scripted
from orbswarm.physics.antenna import link_gain_db
from orbswarm.physics.arrays import Bools, Floats, Ints, norm
from orbswarm.physics.constants import LIGHT_SPEED_M_S
from orbswarm.physics.gravity import POSITION, VELOCITY
from orbswarm.physics.pathloss import path_loss_db
from orbswarm.physics.randomness import Keys, derive, key_of, normal, stream, uniform
from orbswarm.protocols.messages import BROADCAST, Packet, Reception
from orbswarm.protocols.recording import HEARD, SENT, Traffic

RECEIVE_BUFFER = 20_000
"""Packets that a radio holds for a sleeping craft. Beyond that, the oldest are dropped."""


class Channel:
    def __init__(self, scenario: Scenario, names: Sequence[str], clocks: Clocks) -> None:
        self._radio, self._seed = scenario.radio, scenario.seed
        self._stamp_sigma_ns = scenario.clock.stamp_sigma_s * 1e9
        self._names, self._clocks = names, clocks
        self._gain_db = self._radio.gain_sigma_db * np.array(
            [stream(self._seed, "gain", name).standard_normal() for name in names]
        )
        self._receiver_keys = np.array([key_of("receiver", name) for name in names], np.uint64)
        self._sender_keys: dict[tuple[int, str], int] = {}
        self._idle_from_ns = [0] * len(names)
        self._inboxes: list[deque[tuple[int, Reception]]] = [
            deque(maxlen=RECEIVE_BUFFER) for _ in names
        ]

    def transmit(
        self,
        now_ns: int,
        packets: Sequence[tuple[int, Packet]],
        states: Floats,
        listening: Bools,
        antennas: Floats | None = None,
        faults: Sequence[Scripted] = (),
    ) -> Traffic:
        """Puts one step's packets, each with its sender, on the air.

        `antennas` holds each dipole's unit axis in the orbit frame. Without, radios are isotropic.
        """
        radio = self._radio
        kinds = {kind: code for code, kind in enumerate(dict.fromkeys(p.kind for _, p in packets))}
        sent = np.array([(who, p.to, kinds[p.kind], len(p.payload)) for who, p in packets], SENT)
        senders = sent["sender"].astype(np.int64)
        wait_ns, air_ns = self._queue(now_ns, packets)
        keys = self._keys(now_ns, packets)

        packet, receiver = _audience(senders, sent["to"].astype(np.int64), listening)
        apart = states[receiver] - states[senders[packet]]
        offset_m = apart[:, POSITION] + apart[:, VELOCITY] * (wait_ns[packet, None] / 1e9)
        range_m = norm(offset_m)
        power_dbm = radio.power_dbm - path_loss_db(range_m, radio.frequency_hz)
        power_dbm += self._gain_db[senders[packet]] + self._gain_db[receiver]
        if antennas is not None:
            ends = np.column_stack([receiver, senders[packet]])
            power_dbm += link_gain_db(offset_m, antennas[ends])
        in_range = power_dbm >= radio.sensitivity_dbm
        packet, receiver = packet[in_range], receiver[in_range]

        link_keys = derive(keys[packet], self._receiver_keys[receiver])
        delivered = uniform(derive(link_keys, 0), 1)[:, 0] >= radio.loss
        rssi_noise, stamp_noise = normal(derive(link_keys, 1), 2).T
        rssi_dbm = power_dbm[in_range] + radio.rssi_sigma_db * rssi_noise
        if radio.rssi_step_db:
            rssi_dbm = np.rint(rssi_dbm / radio.rssi_step_db) * radio.rssi_step_db

        first_bit_ns = wait_ns[packet] + range_m[in_range] * (1e9 / LIGHT_SPEED_M_S)
        sent_ns = self._clocks.read_ns(
            senders, now_ns, wait_ns + self._stamp_sigma_ns * normal(keys, 1)[:, 0]
        )
        received_ns = self._clocks.read_ns(
            receiver, now_ns, first_bit_ns + self._stamp_sigma_ns * stamp_noise
        )
        delay_ns = np.ceil(first_bit_ns + air_ns[packet] + radio.latency_s * 1e9).astype(np.int64)
        columns = (packet, receiver, now_ns + delay_ns, rssi_dbm, sent_ns[packet], received_ns)
        if faults and len(packet):
            hops = Hops(senders[packet], receiver, sent["kind"][packet], list(kinds), link_keys)
            fates = fates_of(hops, faults, self._seed, now_ns / 1e9)
            delivered &= ~fates.lost
            rows = self._deliver_spoilt(packets, columns, delivered, fates)
            packet, receiver = packet[rows], receiver[rows]
            delivered, rssi_dbm = delivered[rows], rssi_dbm[rows]
        else:
            self._deliver(packets, [column[delivered].tolist() for column in columns])

        heard = np.empty(len(packet), HEARD)
        heard["packet"], heard["receiver"] = packet, receiver
        heard["delivered"], heard["rssi_dbm"] = delivered, rssi_dbm
        return Traffic(now_ns, tuple(kinds), sent.tobytes(), heard.tobytes())

    def collect(self, craft: int, now_ns: int) -> tuple[Reception, ...]:
        """Takes the packets that have arrived at a craft, in the order of their arrival."""
        inbox = self._inboxes[craft]
        if not inbox:
            return ()
        queued = sorted(inbox, key=lambda entry: entry[0])
        inbox.clear()
        while queued and queued[-1][0] > now_ns:
            inbox.appendleft(queued.pop())
        return tuple([reception for _, reception in queued])

    def silence(self, craft: int) -> None:
        """Forgets what a craft's radio holds for it."""
        self._inboxes[craft].clear()

    def busy_until_ns(self, craft: int) -> int:
        """When a craft's radio will have sent all that it holds."""
        return self._idle_from_ns[craft]

    def next_arrival_ns(self, craft: int, kinds: Collection[str]) -> int | None:
        """When the first packet of these kinds that the craft has not collected arrives."""
        inbox = self._inboxes[craft]
        return min((at_ns for at_ns, reception in inbox if reception.kind in kinds), default=None)

    def _queue(self, now_ns: int, packets: Sequence[tuple[int, Packet]]) -> tuple[Floats, Floats]:
        """How long each packet waits for its radio, and how long it then takes."""
        times = []
        for sender, packet in packets:
            start_ns = max(now_ns, self._idle_from_ns[sender])
            air_ns = round(self._radio.air_time_s(len(packet.payload)) * 1e9)
            self._idle_from_ns[sender] = start_ns + air_ns
            times.append((start_ns - now_ns, air_ns))
        wait_ns, air_time_ns = np.array(times, float).T
        return wait_ns, air_time_ns

    def _keys(self, now_ns: int, packets: Sequence[tuple[int, Packet]]) -> Keys:
        """A key for each packet that no packet of another kind or sender can disturb."""
        rows = []
        repeats: Counter[tuple[int, str]] = Counter()
        for sender, packet in packets:
            source = sender, packet.kind
            if source not in self._sender_keys:
                name = self._names[sender]
                self._sender_keys[source] = key_of(self._seed, "radio", name, packet.kind)
            rows.append((self._sender_keys[source], repeats[source]))
            repeats[source] += 1
        keys, ordinals = np.array(rows, np.uint64).T
        return derive(derive(keys, now_ns), ordinals)

    def _deliver_spoilt(
        self,
        packets: Sequence[tuple[int, Packet]],
        columns: Sequence[Any],
        delivered: Bools,
        fates: Fates,
    ) -> Ints:
        """Returns the rows of the columns, in which one that arrived twice stands twice."""
        rows = np.arange(len(delivered)).repeat(1 + (fates.doubled & delivered))
        arrived = rows[delivered[rows]]
        index, receiver, at_ns, *rest = (column[arrived] for column in columns)
        copies = list(packets)
        for row in np.flatnonzero(np.isfinite(flipped := fates.flipped[arrived])):
            sender, packet = packets[index[row]]
            index[row] = len(copies)
            copies.append((sender, replace(packet, payload=flip_bit(packet.payload, flipped[row]))))
        at_ns = at_ns + np.rint(1e9 * fates.delay_s[arrived]).astype(np.int64)
        self._deliver(copies, [column.tolist() for column in (index, receiver, at_ns, *rest)])
        return rows

    def _deliver(self, packets: Sequence[tuple[int, Packet]], columns: list[list[int]]) -> None:
        inboxes = self._inboxes
        for index, receiver, at_ns, rssi_dbm, sent_ns, received_ns in zip(*columns, strict=True):
            sender, packet = packets[index]
            reception = Reception(
                packet.kind, sender, packet.to, packet.payload, rssi_dbm, sent_ns, received_ns
            )
            inboxes[receiver].append((at_ns, reception))


def _audience(senders: Ints, to: Ints, listening: Bools) -> tuple[Ints, Ints]:
    """Index pairs of packet and intended receiver."""
    craft = np.arange(len(listening))
    intended = (to[:, None] == BROADCAST) | (to[:, None] == craft)
    packet, receiver = np.nonzero(intended & listening & (senders[:, None] != craft))
    return packet, receiver
