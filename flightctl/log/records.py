"""What a log holds, one type to a topic. `t` is seconds on the drone's monotonic clock."""

from msgspec import Struct

from beamflock_base.numeric import Vec3
from flightctl.agent.messages import Phase
from flightctl.agent.signals import Event, Inputs, Odometry, Outputs
from radio.signals import Reading


class StepInputs(Struct, frozen=True):
    """The arguments of one `Agent.step`."""

    t: float
    inputs: Inputs


class StepOutputs(Struct, frozen=True):
    """What it returned."""

    t: float
    outputs: Outputs


class Tick(Struct, frozen=True):
    """One control step in brief: all that a report needs of it."""

    t: float
    utc: float | None
    """Unix time from the autopilot's GNSS; never the companion's wall clock."""
    phase: Phase
    mission_t: float | None
    position: Vec3 | None
    yaw: float | None
    target: Vec3 | None
    nearest_m: float | None
    """Estimated distance to the nearest other drone."""
    battery_pct: float | None
    filtered: bool
    solve_s: float | None
    latency_s: float
    """From when the tick was due until the setpoint had been sent."""


class Steer(Struct, frozen=True):
    """One steering step: its inputs, and the angle sent."""

    t: float
    odometry: Odometry | None
    readings: list[Reading]
    angle: float | None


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


class LoggedEvent(Struct, frozen=True):
    t: float
    event: Event


class Gap(Struct, frozen=True):
    """Written by the log itself, in the place of records that it had to drop."""

    t: float
    records: int


Record = StepInputs | StepOutputs | Tick | Steer | LinkSample | LoggedEvent | Gap
