"""The radio medium: who hears a packet, when, and how strongly. It never looks inside one."""

from collections import deque
from collections.abc import Collection, Sequence
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from orbswarm.emulator.clocks import Clocks
from orbswarm.emulator.mishaps import Fates, Hops, fates_of, flip_bit
from orbswarm.emulator.scenario import Scenario
from orbswarm.emulator.schedule import Scripted
from orbswarm.physics.antenna import link_gain_db
from orbswarm.physics.arrays import Bools, Floats, Ints, norm
from orbswarm.physics.constants import LIGHT_SPEED_M_S
from orbswarm.physics.gravity import POSITION, VELOCITY
from orbswarm.physics.pathloss import path_loss_db, range_from_loss_m
from orbswarm.physics.randomness import Keys, derive, key_of, stream, to_normal, uniform
from orbswarm.protocols.messages import BROADCAST, Packet, Reception
from orbswarm.protocols.recording import HEARD, SENT, Traffic

RECEIVE_BUFFER = 20_000
"""Packets that a radio holds for a sleeping craft. Beyond that, the oldest are dropped."""

_FEW_CRAFT = 100
"""For more, a tree finds the receivers in reach. Trying every pair would cost their square."""
_LOSS_AND_NOISE = np.array([[0], [1]], np.uint64)
_ARRIVAL = itemgetter(0)


class Channel:
    def __init__(self, scenario: Scenario, names: Sequence[str], clocks: Clocks) -> None:
        self._radio, self._seed = scenario.radio, scenario.seed
        self._stamp_sigma_ns = scenario.clock.stamp_sigma_s * 1e9
        self._clocks = clocks
        self._gain_db = self._radio.gain_sigma_db * np.array(
            [stream(self._seed, "gain", name).standard_normal() for name in names]
        )
        self._receiver_keys = np.array([key_of("receiver", name) for name in names], np.uint64)
        self._sender_key = cache(lambda who, kind: key_of(self._seed, "radio", names[who], kind))
        self._air_ns = cache(lambda size: round(self._radio.air_time_s(size) * 1e9))
        most_db = self._radio.power_dbm - self._radio.sensitivity_dbm + 2 * self._gain_db.max()
        self._reach_m = 1.001 * float(range_from_loss_m(most_db, self._radio.frequency_hz))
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
        kinds: dict[str, int] = {}
        sent, wait_ns, air_ns, keys = self._queue(now_ns, packets, kinds)
        senders = sent["sender"].astype(np.int64)
        to = sent["to"].astype(np.int64)
        if len(listening) > _FEW_CRAFT:
            # Craft move on while a packet waits for its radio.
            moved_m = 2 * norm(states[:, VELOCITY]).max() * wait_ns.max() / 1e9
            reach_m = self._reach_m + moved_m
            packet, receiver = _audience_within(senders, to, listening, states, reach_m)
        else:
            packet, receiver = _audience(senders, to, listening)
        sender = senders[packet]
        apart = states[receiver] - states[sender]
        offset_m = apart[:, POSITION] + apart[:, VELOCITY] * (wait_ns[packet, None] / 1e9)
        range_m = norm(offset_m)
        power_dbm = radio.power_dbm - path_loss_db(range_m, radio.frequency_hz)
        if radio.gain_sigma_db:
            power_dbm += self._gain_db[sender] + self._gain_db[receiver]
        if antennas is not None:
            power_dbm += link_gain_db(offset_m, antennas[np.column_stack([receiver, sender])])
        if not (in_range := power_dbm >= radio.sensitivity_dbm).all():
            packet, receiver = packet[in_range], receiver[in_range]
            power_dbm, range_m = power_dbm[in_range], range_m[in_range]

        # All the step's draws in one call: each link's loss, its noises, and each packet's stamp.
        links, link_keys = len(packet), derive(keys[packet], self._receiver_keys[receiver])
        draws = uniform(np.concatenate([derive(link_keys, _LOSS_AND_NOISE).ravel(), keys]), 4)
        delivered, noise = draws[:links, 0] >= radio.loss, to_normal(draws[links:])
        rssi_dbm = power_dbm + radio.rssi_sigma_db * noise[:links, 0]
        if radio.rssi_step_db:
            rssi_dbm = np.rint(rssi_dbm / radio.rssi_step_db) * radio.rssi_step_db

        noise_ns = self._stamp_sigma_ns * noise
        first_bit_ns = wait_ns[packet] + range_m * (1e9 / LIGHT_SPEED_M_S)
        later_ns = np.concatenate(
            [first_bit_ns + noise_ns[:links, 1], wait_ns + noise_ns[links:, 0]]
        )
        stamps_ns = self._clocks.read_ns(np.concatenate([receiver, senders]), now_ns, later_ns)
        received_ns, sent_ns = stamps_ns[:links], stamps_ns[links:]
        delay_ns = np.ceil(first_bit_ns + air_ns[packet] + radio.latency_s * 1e9).astype(np.int64)
        columns = (packet, receiver, now_ns + delay_ns, rssi_dbm, sent_ns[packet], received_ns)
        if faults and links:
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
        queued = sorted(inbox, key=_ARRIVAL)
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

    def _queue(
        self, now_ns: int, packets: Sequence[tuple[int, Packet]], kinds: dict[str, int]
    ) -> tuple[NDArray[np.void], Floats, Floats, Keys]:
        """Each packet's `SENT` row, wait for its radio, air time and key. It numbers the `kinds`.

        No packet of another kind or sender can disturb a packet's key.
        """
        rows, numbers, idle_from_ns = [], list[int](), self._idle_from_ns
        repeats: dict[int, int] = {}
        for sender, packet in packets:
            size, kind = len(packet.payload), packet.kind
            start_ns, air_ns = max(now_ns, idle_from_ns[sender]), self._air_ns(size)
            idle_from_ns[sender] = start_ns + air_ns
            key = self._sender_key(sender, kind)
            repeats[key] = ordinal = repeats.get(key, -1) + 1
            rows.append((sender, packet.to, kinds.setdefault(kind, len(kinds)), size))
            numbers += start_ns - now_ns, air_ns, key, ordinal
        table = np.array(numbers, np.uint64).reshape(-1, 4).T
        wait_ns, air_time_ns = table[:2].astype(float)
        return (
            np.array(rows, SENT),
            wait_ns,
            air_time_ns,
            derive(derive(table[2], now_ns), table[3]),
        )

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
    packet, receiver = (intended & listening & (senders[:, None] != craft)).nonzero()
    return packet, receiver


def _audience_within(
    senders: Ints, to: Ints, listening: Bools, states: Floats, reach_m: float
) -> tuple[Ints, Ints]:
    """The same, in the same order, less those whom a broadcast cannot reach."""
    from scipy.spatial import KDTree

    count, aimed = len(listening), np.flatnonzero(to != BROADCAST)
    pairs = aimed * count + to[aimed]
    if len(spread := np.flatnonzero(to == BROADCAST)):
        sources, everyone = KDTree(states[senders[spread], POSITION]), KDTree(states[:, POSITION])
        near = sources.sparse_distance_matrix(everyone, reach_m, output_type="ndarray")
        pairs = np.sort(np.concatenate([pairs, spread[near["i"]] * count + near["j"]]))
    packet, receiver = np.divmod(pairs, count)
    kept = listening[receiver] & (senders[packet] != receiver)
    return packet[kept], receiver[kept]
