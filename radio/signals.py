"""What a radio tells us. Angles are radians from boresight, positive to the array's left."""

import math
from typing import Self

from msgspec import Struct

from radio.settings import RadioSettings


class RadioInfo(Struct, frozen=True):
    """A radio's own account of its limits."""

    name: str
    min_angle: float
    max_angle: float
    beamwidth: float
    rate_hz: float

    @classmethod
    def assumed(cls, settings: RadioSettings, name: str = "") -> Self:
        """The limits that the settings give."""
        fov = math.radians(settings.fov_deg)
        return cls(name, -fov, fov, math.radians(settings.beamwidth_deg), settings.rate_hz)

    def applied_to(self, settings: RadioSettings) -> RadioSettings:
        """`settings`, with the beamwidth that the radio reports."""
        return settings.model_copy(update={"beamwidth_deg": math.degrees(self.beamwidth)})

    def clamp(self, angle: float) -> float:
        return min(max(angle, self.min_angle), self.max_angle)


class Reading(Struct, frozen=True):
    """One measurement of link quality. What the radio does not report is None."""

    t: float
    """Monotonic time of the measurement."""
    commanded: float | None = None
    """The angle last asked for before the measurement."""
    applied: float | None = None
    """The angle the beam really had, after the radio's limits and codebook."""
    connected: bool = True
    snr_db: float | None = None
    rssi_dbm: float | None = None
    mcs: int | None = None
    rate_mbps: float | None = None
