"""Sorts a stream of readings by observer on disk, so that memory holds only one observer's."""

from collections import defaultdict
from collections.abc import Iterable
from typing import IO

import numpy as np

from orbswarm.analysis.export.readings import READING
from orbswarm.protocols.packets import Rows


class Spool:
    def __init__(self, file: IO[bytes], stream: Iterable[Rows], held_bytes: int = 2**22) -> None:
        self._file = file
        self._pieces: dict[int, list[tuple[int, int]]] = defaultdict(list)  # offset and size
        held = bytearray()
        for rows in stream:
            held += rows.tobytes()
            if len(held) >= held_bytes:
                self._spill(held)
                held = bytearray()
        self._spill(held)

    @property
    def observers(self) -> list[int]:
        return sorted(self._pieces)

    def readings_of(self, observer: int) -> Rows:
        """In the order of the stream."""
        data = bytearray()
        for offset, size in self._pieces[observer]:
            self._file.seek(offset)
            data += self._file.read(size)
        return np.frombuffer(data, READING)

    def _spill(self, data: bytearray) -> None:
        rows = np.frombuffer(data, READING)
        for observer in np.unique(rows["observer"]).tolist():
            piece = rows[rows["observer"] == observer].tobytes()
            self._pieces[observer].append((self._file.tell(), len(piece)))
            self._file.write(piece)
