"""The figures of a flight, from the true states and the unsmoothed channel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamflock_base.numeric import Floats
from flightctl.mission.model import ARRIVAL_M, Mission
from radio.models.antenna import hybrid_gain, wrap
from radio.models.channel import Channel
from sim.results.flown import Flown

ENCOUNTER = 3.0
"""A drone is in an encounter while another is within this many minimum separations."""

Summary = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Series:
    nearest: Floats
    """(T, drones): distance to the nearest other drone; infinite for a drone that is alone."""
    capacity: Floats
    """(T, links), Gbit/s."""
    misalignment: Floats
    """(T, links): the peer's azimuth, left of the array's boresight."""
    senders: list[int]
    """The drone at the pointing end of each link."""


def link_sights(mission: Mission, states: Floats) -> dict[int, tuple[Floats, Floats]]:
    """For each drone with a peer: its (T, 4) states, and the peer's (T, 3) positions."""
    sights = {}
    for n, drone_id in enumerate(mission.ids):
        peer = mission.peer_of(drone_id)
        if peer in mission.stations:
            sights[drone_id] = states[:, n], np.tile(mission.stations[peer], (len(states), 1))
        elif peer is not None:
            sights[drone_id] = states[:, n], states[:, mission.ids.index(peer), :3]
    return sights


def measure(mission: Mission, states: Floats, seed: int = 0, omni: bool = False) -> Series:
    """The paper's link: the hybrid gain, or unit gain when `omni`. `seed` draws shadowing."""
    positions = states[:, :, :3]
    nearest = np.empty(positions.shape[:2])
    for n in range(positions.shape[1]):
        distances = np.linalg.norm(np.delete(positions, n, axis=1) - positions[:, n, None], axis=2)
        nearest[:, n] = distances.min(axis=1, initial=np.inf)
    channel, random = Channel(mission.settings.channel), np.random.default_rng(seed)
    sights = link_sights(mission, states)
    capacity, misalignment = np.empty((2, len(states), len(sights)))
    for link, (drone_id, (own, peer)) in enumerate(sights.items()):
        radio, sight = mission.radio_of(drone_id), peer - own[:, :3]
        boresight = own[:, 3] + math.radians(radio.mount_yaw_deg)
        misalignment[:, link] = wrap(np.arctan2(sight[:, 1], sight[:, 0]) - boresight)
        gain = 1.0 if omni else hybrid_gain(misalignment[:, link], radio)
        shadowing = 10 ** (random.normal(0, mission.settings.channel.sigma_db, len(own)) / 10)
        capacity[:, link] = channel.capacity_gbps(channel.snr(own[:, :3], peer, gain * shadowing))
    return Series(nearest, capacity, misalignment, list(sights))


def summarise(mission: Mission, flown: Flown, series: Series) -> Summary:
    """The contents of summary.json. A figure that does not exist for this flight is None."""
    settings, positions = mission.settings, flown.states[:, :, :3]
    references = np.stack([mission.references[i].position(flown.times) for i in mission.ids], 1)
    tracking = np.linalg.norm(positions - references, axis=2)
    apart = series.nearest > ENCOUNTER * settings.safety.min_separation_m
    goals = np.array([mission.references[i].last for i in mission.ids])
    final_error = float(np.linalg.norm(positions[-1] - goals, axis=1).max())
    separation, solve_ms = float(series.nearest.min()), 1000 * np.array(flown.solve_s)
    return {
        "min_separation_m": separation if math.isfinite(separation) else None,
        "mean_capacity_gbps": mean(series.capacity),
        "outage_pct": mean(100.0 * (series.capacity < settings.channel.outage_gbps)),
        "mean_misalignment_deg": mean(np.degrees(np.abs(series.misalignment))),
        "effort": mean(np.array(flown.efforts)),
        "solve_ms_median": float(np.median(solve_ms)) if len(solve_ms) else None,
        "solve_ms_p99": float(np.percentile(solve_ms, 99)) if len(solve_ms) else None,
        "arrived": final_error <= ARRIVAL_M,
        "separation_kept": separation >= settings.safety.min_separation_m,
        "min_fence_clearance_m": float(mission.fence.clearance(positions.reshape(-1, 3)).min()),
        "mean_tracking_error_m": mean(tracking[apart]),
        "max_final_error_m": final_error,
        "duration_s": float(flown.times[-1]),
        "converged_pct": mean(100.0 * np.array(flown.converged)),
        "filter_active_pct": mean(100.0 * np.array(flown.filtered)),
    }


def mean(values: NDArray[np.floating]) -> float | None:
    return float(values.mean()) if values.size else None
