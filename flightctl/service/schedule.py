"""When to take a control step and when to steer, so that steering never delays a step."""

CLEAR_S = 0.003
"""Steering does not begin this shortly before a step."""


class Schedule:
    """The caller sets `step_due` after each step. Time is an argument."""

    def __init__(self, now: float, steer_period_s: float) -> None:
        self.step_due = self._steer_due = now
        self._period_s = steer_period_s

    def wake_at(self, now: float) -> float:
        return self._steer_due if self._clear(max(now, self._steer_due)) else self.step_due

    def take_steer(self, now: float) -> bool:
        """Whether to steer now. A turn that is put off is made up; a longer stall is not."""
        if now < self._steer_due or not self._clear(now):
            return False
        self._steer_due = max(self._steer_due + self._period_s, now - CLEAR_S)
        return True

    def _clear(self, t: float) -> bool:
        return t < self.step_due - CLEAR_S
