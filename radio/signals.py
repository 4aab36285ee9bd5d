"""What a radio tells us. Angles are radians from boresight, positive to the array's left."""

from msgspec import Struct


class RadioInfo(Struct, frozen=True):
    """A radio's own account of its limits."""

    name: str
    min_angle: float
    max_angle: float
    beamwidth: float
    rate_hz: float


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
