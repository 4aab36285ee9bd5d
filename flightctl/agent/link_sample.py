"""What the pointer knows of the link."""

from msgspec import Struct

from beamflock_base.numeric import Vec3


class LinkSample(Struct, frozen=True, kw_only=True):
    """The link at one moment. `measured_*` come from the radio, `model_*` from the channel model.

    A missing value is None; neither kind ever stands in for the other.
    """

    t: float
    utc: float | None
    peer: int
    position: Vec3
    roll: float
    pitch: float
    yaw: float
    peer_position: Vec3
    peer_yaw: float | None
    peer_age_s: float
    range_m: float
    geometric_angle: float
    """The steering angle that the two poses call for."""
    commanded_angle: float | None
    applied_angle: float | None
    tracker_offset: float
    connected: bool | None
    measured_snr_db: float | None
    measured_rssi_dbm: float | None
    measured_mcs: int | None
    measured_capacity_gbps: float | None
    """Shannon capacity at the measured SNR."""
    measured_rate_mbps: float | None
    """The 802.11ad rate that the radio reports, or that its MCS or RSSI stands for."""
    model_snr_db: float
    model_capacity_gbps: float
    model_rate_mbps: float
