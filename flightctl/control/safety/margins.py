"""How much room uncertainty takes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from beamflock_base.numeric import Floats
from flightctl.mission.model import Mission
from flightctl.mission.settings import Safety, Vehicle

MODEL_ERROR_M = 0.3
"""For what the vehicle model and the observer miss."""
SURPRISE_MPS2 = 2.0
"""How hard a drone is assumed to depart from the prediction that it published."""
_BRAKING_SHARE = 0.85
_QUICKEST_BRAKE_S = 1.0


@dataclass(frozen=True)
class Margins:
    safety: Safety
    brake_s: float
    """The swarm's one braking time constant: from top speed it needs 85% of the acceleration."""
    lag_s: float

    @classmethod
    def of(cls, mission: Mission, vehicle: Vehicle) -> Self:
        limits = mission.settings.limits
        fastest = max(mission.top_speed, limits.climb_mps, limits.descent_mps)
        braking = _BRAKING_SHARE * vehicle.gain * limits.accel_mps2
        return cls(
            mission.settings.safety, max(fastest / braking, _QUICKEST_BRAKE_S), vehicle.lag_s
        )

    def between(self, sigma: float, other_sigma: float, age_s: float) -> float:
        """The distance to keep between two estimates, one of which is `age_s` old."""
        unsure = self.safety.sigmas * math.hypot(self._trusted(sigma), self._trusted(other_sigma))
        surprise = 0.5 * SURPRISE_MPS2 * min(age_s, self.safety.silent_s) ** 2
        return self.safety.min_separation_m + MODEL_ERROR_M + unsure + surprise

    def stacked(self, keep: float) -> float:
        """What a level distance to keep becomes for one drone straight above another."""
        sure = self.safety.min_separation_m + MODEL_ERROR_M
        return sure + self.safety.vertical_ratio * (keep - sure)

    def from_fence(self, sigma: float) -> float:
        return MODEL_ERROR_M + self.safety.sigmas * self._trusted(sigma)

    def from_floor(self, sigma: float) -> float:
        """And from the ceiling."""
        return MODEL_ERROR_M + self.safety.vertical_ratio * (self.from_fence(sigma) - MODEL_ERROR_M)

    def for_barrier(self, keep: Floats) -> Floats:
        """The MPC's separations. Its barrier's reach already covers the least margin."""
        least = self.between(0.0, 0.0, 0.0) - self.safety.min_separation_m
        return np.subtract(keep, least)

    def _trusted(self, sigma: float) -> float:
        # Unbounded, one drone that has lost its position would scatter the whole swarm.
        return max(min(sigma, 2 * self.safety.max_sigma_m), self.safety.min_sigma_m)
