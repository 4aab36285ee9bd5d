"""When setpoints may be sent, and when a stale one must be replaced. Time is an argument."""

import math

from flightctl.agent.signals import Setpoint

EXPIRY_S = 0.25
"""An acceleration that is not renewed within this time is replaced by one brake."""
FROZEN_S = 0.45
"""By now PX4 is about to leave Offboard, and any setpoint would put it back."""
THAW_S = 0.15
"""Time for the messages that queued up during a freeze to drain, and for fresh ones to come."""


class Expiry:
    def __init__(self, t: float) -> None:
        self._awake_at = t
        self._thawed_at = -math.inf
        self._accelerating_since: float | None = None

    @property
    def accelerating(self) -> bool:
        """The last setpoint was an acceleration, and it has not expired yet."""
        return self._accelerating_since is not None

    @property
    def expires(self) -> float:
        return math.inf if self._accelerating_since is None else self._accelerating_since + EXPIRY_S

    def thawing(self, t: float) -> bool:
        """Whether the process has just been frozen. Call it far more often than `FROZEN_S`."""
        if t - self._awake_at > FROZEN_S:
            self._thawed_at = t + THAW_S
        self._awake_at = t
        return t < self._thawed_at

    def admit(self, t: float, setpoint: Setpoint | None) -> bool:
        """Whether to send `setpoint`. Just after a freeze it was worked out from old data."""
        self._accelerating_since = None
        if self.thawing(t) or setpoint is None:
            return False
        if setpoint.kind == "acceleration":
            self._accelerating_since = t
        return True

    def brake_due(self, t: float) -> bool:
        """True at most once for each acceleration setpoint."""
        self.thawing(t)
        since = self._accelerating_since
        if since is None or t - since < EXPIRY_S:
            return False
        self._accelerating_since = None
        return t - since <= FROZEN_S
