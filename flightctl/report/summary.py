"""What the report derives from a drone's logs. NaN is missing, and stays missing."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamflock_base.numeric import Floats
from flightctl.log.timeline import Track, sample_at
from radio.models.antenna import wrap

Source = Literal["measured", "modelled", "estimated", "logged"]


@dataclass(frozen=True)
class Figure:
    name: str
    source: Source
    value: float
    decimals: int


def measured_outage(track: Track) -> Floats:
    """1 where the radio had no link or too little capacity, 0 where it had; NaN with no reading."""
    link = track.link
    capacity = link["measured_capacity_gbps"]
    # A radio that reports no SNR is judged by its rate.
    gbps = np.where(np.isnan(capacity), link["measured_rate_mbps"] / 1000, capacity)
    short = np.where(np.isnan(gbps), np.nan, gbps < link["outage_gbps"])
    return np.where(link["connected"] == 0, 1.0, short)


def modelled_outage(track: Track) -> Floats:
    return (track.link["model_capacity_gbps"] < track.link["outage_gbps"]).astype(float)


def misalignment_deg(track: Track) -> Floats:
    """The peer's bearing, left of the array's boresight."""
    east, north, _ = (track.link["peer_position"] - track.link["position"]).T
    boresight = track.link["yaw"] + track.link["mount_yaw"]
    return np.degrees(wrap(np.arctan2(north, east) - boresight))


def beam_error_deg(track: Track) -> Floats:
    """The beam that the radio reported, left of where the two poses put the peer."""
    return np.degrees(track.link["applied_angle"] - track.link["geometric_angle"])


def flew_mission(track: Track) -> bool:
    return bool(track.ticks["in_mission"].any())


def summarise(track: Track) -> list[Figure]:
    """Over the mission, or over all of a drone's logs if it flew none."""
    ticks, link = track.ticks, track.link
    steps, samples = np.ones(len(ticks["t"]), bool), np.ones(len(link["t"]), bool)
    if flew_mission(track):
        steps = ticks["in_mission"] == 1
        samples = sample_at(link["t"], ticks["t"], ticks["in_mission"]) > 0.5

    def mean(values: Floats) -> float:
        return reduced(values[samples], np.mean)

    def p99_ms(name: str) -> float:
        return reduced(1000 * ticks[name][steps], lambda values: np.percentile(values, 99))

    capacity = mean(link["measured_capacity_gbps"])
    has_snr = 100.0 * np.isfinite(link["measured_snr_db"])
    surplus = link["measured_snr_db"] - link["model_snr_db"]
    error = np.linalg.norm(ticks["position"] - ticks["target"], axis=1)[steps]
    return [
        Figure("Mean capacity where an SNR was read, Gbit/s", "measured", capacity, 2),
        Figure("Mean capacity, Gbit/s", "modelled", mean(link["model_capacity_gbps"]), 2),
        Figure("Mean 802.11ad rate, Mbit/s", "measured", mean(link["measured_rate_mbps"]), 0),
        Figure("Mean 802.11ad rate, Mbit/s", "modelled", mean(link["model_rate_mbps"]), 0),
        Figure("Outage, %", "measured", 100 * mean(measured_outage(track)), 1),
        Figure("Outage, %", "modelled", 100 * mean(modelled_outage(track)), 1),
        Figure("Link samples with a measured SNR, %", "logged", mean(has_snr), 0),
        Figure("Mean SNR above the model's, dB", "measured", mean(surplus), 1),
        Figure("Mean misalignment, °", "estimated", mean(np.abs(misalignment_deg(track))), 1),
        Figure("Mean beam off geometry, °", "estimated", mean(np.abs(beam_error_deg(track))), 1),
        Figure("Mean tracking error, m", "estimated", reduced(error, np.mean), 2),
        Figure("Nearest drone, m", "estimated", reduced(ticks["nearest_m"][steps], np.min), 2),
        Figure(
            "Steps changed by the safety filter, %",
            "logged",
            100 * reduced(ticks["filtered"][steps], np.mean),
            1,
        ),
        Figure("Solve time, 99th percentile, ms", "logged", p99_ms("solve_s"), 2),
        Figure("Tick to setpoint, 99th percentile, ms", "logged", p99_ms("latency_s"), 2),
    ]


def reduced(values: Floats, reduce: Callable[[Floats], float | np.floating]) -> float:
    """`reduce` of the values that are present; NaN if none is."""
    present = values[np.isfinite(values)]
    return float(reduce(present)) if len(present) else math.nan
