"""Whether a phase is getting anywhere."""

import math

from flightctl.agent.failsafes import NO_PROGRESS_S
from flightctl.agent.messages import Phase

_GAIN_M, _FREED_M = 1.0, 3.0
"""Less than the first is no progress. Once stuck it takes the second: estimates wander."""
_NEW_ROUTE_M = 5.0


class Progress:
    """It outlasts pauses, or a drone that is often paused would never be found stuck."""

    def __init__(self, phase: Phase) -> None:
        self.phase = phase
        self.stuck_s = 0.0
        """For how long the drone has tried, and gained no ground."""
        self.stranded = False
        """The fence leaves no route."""
        self._least = self._last = math.inf

    def note(self, dt: float, left: float | None, stranded: bool) -> None:
        """`left` falls as the drone gains ground; None when it need not."""
        self.stuck_s, self.stranded = self.stuck_s + dt, stranded
        if left is None:
            self.stuck_s, self._least, self._last = 0.0, math.inf, math.inf
            return
        if left < self._least - (_FREED_M if self.stuck_s > NO_PROGRESS_S else _GAIN_M):
            self.stuck_s, self._least = 0.0, left
        elif left > self._last + _NEW_ROUTE_M:
            self._least = left
        self._last = left
