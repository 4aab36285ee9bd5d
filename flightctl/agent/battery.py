"""How fast the battery is running down."""

from collections import deque

_SAG_S = 5.0
"""A charge that is judged by voltage falls at lift-off, which says nothing about the rate."""
_LEAST_S, _WINDOW_S = 10.0, 120.0
_LEAST_DROP_PCT = 3.0
"""The autopilot reports whole percents."""


class Battery:
    def __init__(self, endurance_s: float | None) -> None:
        self._stated = 100 / endurance_s if endurance_s else 0.0
        self._armed_at: float | None = None
        self._samples: deque[tuple[float, float]] = deque()

    def update(self, now: float, pct: float | None, armed: bool) -> None:
        samples = self._samples
        if not armed:
            self._armed_at = None
            samples.clear()
        elif self._armed_at is None:
            self._armed_at = now
        elif pct is not None and now - self._armed_at >= _SAG_S:
            samples.append((now, pct))
            while now - samples[0][0] > _WINDOW_S:
                samples.popleft()

    @property
    def pct_per_s(self) -> float:
        """The faster of what is measured and what the mission states; zero if neither is known."""
        if not self._samples:
            return self._stated
        (first_t, first), (last_t, last) = self._samples[0], self._samples[-1]
        span, drop = last_t - first_t, first - last
        known = span >= _LEAST_S and (drop >= _LEAST_DROP_PCT or span > _WINDOW_S / 2)
        return max(drop / span if known else 0.0, self._stated)
