"""The way from the autopilot to the service, which can be late, slow or cut."""

import math
from collections import deque

from flightctl.agent.signals import Odometry, VehicleState

_EARLY_S = 0.002
"""Steps jitter, and a sample that is all but due should not wait for the next."""


class Downlink:
    """The vehicle is sampled once a step at most, at the moment that a later step will read."""

    def __init__(self, step_s: float) -> None:
        self.up = True
        self.lag_s = 0.0
        self.interval_s = 0.0
        """Between samples; zero for as often as they are read."""
        self.step_s = step_s
        """Between readings."""
        self._sampled_t = -math.inf
        self._on_the_way: deque[tuple[float, Odometry, VehicleState]] = deque()
        self._newest: tuple[Odometry | None, VehicleState | None] = None, None

    def sample_due(self, t: float) -> float | None:
        """The moment, up to `t`, of a sample that has not been sent yet."""
        at = t - (self.lag_s + 1e-9) % self.step_s if self.lag_s else t
        if self.interval_s:
            at = self.interval_s * math.floor(at / self.interval_s)
        return at if self.up and at > self._sampled_t else None

    def send(self, at: float, odometry: Odometry, vehicle: VehicleState) -> None:
        self._sampled_t = at
        self._on_the_way.append((at + self.lag_s, odometry, vehicle))

    def newest(self, t: float) -> tuple[Odometry | None, VehicleState | None]:
        while self._on_the_way and self._on_the_way[0][0] <= t + _EARLY_S:
            self._newest = self._on_the_way.popleft()[1:]
        return self._newest

    def forget(self) -> None:
        """A new service has heard nothing."""
        self._on_the_way.clear()
        self._newest, self._sampled_t = (None, None), -math.inf
