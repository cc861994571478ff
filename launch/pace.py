"""Virtual time against the wall clock."""

import math
import time


class Pace:
    """`speed` is simulated seconds per second; 0 is as fast as possible."""

    def __init__(self, speed: float) -> None:
        self.speed, self.paused = speed, False
        self._setting: tuple[float, bool] | None = None
        self._since = 0.0, 0

    def allowed_ns(self, now_ns: int) -> float:
        """How far virtual time may go by now, given where it stands."""
        if self._setting != (self.speed, self.paused):
            self._setting, self._since = (self.speed, self.paused), (time.monotonic(), now_ns)
        if self.paused:
            return -math.inf
        wall_s, start_ns = self._since
        return start_ns + (time.monotonic() - wall_s) * self.speed * 1e9 if self.speed else math.inf
