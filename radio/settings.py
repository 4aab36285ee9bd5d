"""The `[channel]` and `[radio]` tables of a mission, in the units that people type."""

from typing import Literal

from pydantic import Field

from beamflock_base.section import Count, Number, Section


class ChannelSettings(Section):
    """Two-ray propagation. With `reflection = 0` it is the log-distance model."""

    frequency_ghz: Number = Field(60.0, ge=1, le=300)
    bandwidth_ghz: Number = Field(2.16, gt=0, le=20)
    snr0_db: Number = Field(16.54, ge=-30, le=120)
    """SNR at 1 m in free space, with unit antenna gain. Fitted to the paper: docs/study.md."""
    intercept_db: Number | None = Field(None, ge=0, le=200)
    """Path loss at 1 m; free space when absent. Any excess over free space lowers the SNR."""
    exponent: Number = Field(2.0, ge=0.5, le=8)
    reflection: Number = Field(-1.0, ge=-1, le=1)
    oxygen_db_per_km: Number = Field(0.0, ge=0, le=100)
    sigma_db: Number = Field(0.0, ge=0, le=30)
    """Deviation of shadowing. Only simulation draws it."""
    noise_figure_db: Number = Field(10.0, ge=0, le=40)
    outage_gbps: Number = Field(1.0, ge=0)


class RadioSettings(Section):
    """A linear array along the mount's left axis, and how to reach it."""

    port: str | None = None
    """A device path or any pyserial URL; none when the drone carries no radio."""
    baud: Count = Field(115200, gt=0)
    profile: str | None = None
    """TOML profile of a text-console radio; none for Beamflock's own protocol."""
    codebook: str | None = None
    elements: Count = Field(16, ge=1, le=1024)
    fov_deg: Number = Field(60.0, gt=0, le=85)
    """Largest steering angle on either side."""
    beamwidth_deg: Number = Field(6.4, ge=0.1, le=120)
    scan_loss_exponent: Number = Field(1.3, ge=0, le=10)
    rate_hz: Number = Field(50.0, ge=0.1, le=200)
    latency_s: Number = Field(0.01, ge=0, le=2)
    """From sending an angle until the beam points there."""
    mount_yaw_deg: Number = Field(0.0, ge=-180, le=180)
    """Boresight, counter-clockwise from the nose."""
    mount_pitch_deg: Number = Field(0.0, ge=-90, le=90)
    """Boresight, above the nose."""
    mount_roll_deg: Number = Field(0.0, ge=-180, le=180)
    tracking: Literal["closed", "open"] = "closed"
