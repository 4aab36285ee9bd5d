"""What this drone knows of the others: their clocks, where they are, and who has gone silent."""

import math
from dataclasses import dataclass

import numpy as np

from beamflock_base.numeric import Floats, Vec3
from flightctl.agent.messages import Motion, Prediction
from flightctl.agent.pointing import Peer
from flightctl.control.safety.filter import HEADWAY_S
from flightctl.control.safety.margins import Margins
from flightctl.control.safety.traffic import (
    POSITION,
    Traffic,
    empty_traffic,
    follow_path,
    sample,
    stand_below,
    stand_on,
)
from flightctl.mission.model import Mission

CLOCK_DRIFT = 2e-4
"""The most that two drones' clocks are assumed to differ in rate."""
ASSUMED_ROUND_TRIP_S = 0.6
"""Until a drone has told us how our own messages arrive."""
SINKS_AFTER_S = 2.0
"""A drone that has been silent this long may be landing, and claims the column below it too."""
_WORST_ROUND_TRIP_S = 8.0
_LAGS_PER_MESSAGE = 8
_AT_REST = (0.0, 0.0, 0.0)


@dataclass(slots=True)
class _Track:
    """One other service. This clock minus its clock lies between `lower` and `upper`.

    No message arrives before it was sent, so each of its messages bounds the offset from above,
    and each of ours, as it reports them, from below.
    """

    message: Prediction
    upper: float
    lower: float
    sent: float = -math.inf
    """When `message` was sent, on this clock."""
    next_look: float = -math.inf
    """It is too far away to matter before then."""


class Neighbours:
    def __init__(self, mission: Mission, drone_id: int, boot: str, margins: Margins) -> None:
        control = mission.settings.control
        self._id, self._boot, self._margins = drone_id, boot, margins
        self._mission = mission
        self._step_s, self._horizon = control.step_s, control.horizon
        self._silent_s = mission.settings.safety.silent_s
        self._tracks: dict[tuple[int, str], _Track] = {}
        self._newest: dict[int, _Track] = {}
        self._turn = 0
        self._peer = mission.peer_of(drone_id)
        self._linked = {self._peer} | {i for i in mission.ids if mission.peer_of(i) == drone_id}
        self._peer_row: int | None = None
        foresight_s = max(control.horizon * control.step_s, margins.brake_s + HEADWAY_S + 1.0)
        self._reach = control.barrier_reach_m + 2 * mission.top_speed * foresight_s
        self.echoed_t = -math.inf
        """The newest of this drone's own predictions that the broker has sent back."""
        self.twin_heard = -math.inf
        """When another service last spoke under this drone's id."""
        self.silent: list[int] = []
        """Drones that were flying when last heard, and are no longer heard."""
        self.furthest_mission_t: float | None = None

    def receive(self, now: float, predictions: list[tuple[float, Prediction]]) -> None:
        # This runs for every pair of drones at every step, hence the local names.
        own, tracks, newest = self._id, self._tracks, self._newest
        for arrived, message in predictions:
            sender, t = message.id, message.t
            if sender == own:
                if message.boot == self._boot:
                    self.echoed_t = max(self.echoed_t, t)
                else:
                    self.twin_heard = arrived
                continue
            lag = arrived - t
            track = tracks.get((sender, message.boot))
            if track is None:
                track = _Track(message, lag, lag - ASSUMED_ROUND_TRIP_S)
                tracks[sender, message.boot] = track
            elif t <= track.message.t:
                continue
            drift = CLOCK_DRIFT * (t - track.message.t)
            upper, lower = track.upper + drift, track.lower - drift
            if lag < upper:
                upper = lag
            if own in message.lags and (report := message.lags[own])[0] == self._boot:
                lower = max(-report[1], upper - _WORST_ROUND_TRIP_S)
            if lower > upper:
                # One of the clocks has stood still, as in a suspend: start afresh.
                upper, lower = lag, min(lower, lag)
            track.message, track.upper, track.lower = message, upper, lower
            track.sent = t + 0.5 * (upper + lower)
            newest[sender] = track
        self._survey(now)

    def _survey(self, now: float) -> None:
        self.silent, furthest = [], -math.inf
        digest, silent_s = self._mission.digest, self._silent_s
        for track in list(self._tracks.values()):
            message = track.message
            if now - track.sent <= silent_s:
                progress = message.mission_t
                if progress is not None and progress > furthest and message.mission == digest:
                    furthest = progress
            elif self._newest[message.id] is not track:
                del self._tracks[message.id, message.boot]  # That service has been restarted.
            elif message.motion is not Motion.PARKED:
                self.silent.append(message.id)
        self.furthest_mission_t = furthest if furthest > -math.inf else None

    def lags(self) -> dict[int, tuple[str, float]]:
        """Our side of the clock bounds, for a few drones in turn."""
        tracks = list(self._newest.values())
        if len(tracks) > _LAGS_PER_MESSAGE:
            self._turn = (self._turn + _LAGS_PER_MESSAGE) % len(tracks)
            tracks = (tracks + tracks)[self._turn : self._turn + _LAGS_PER_MESSAGE]
        return {track.message.id: (track.message.boot, track.upper) for track in tracks}

    def next_turn(self, now: float) -> float:
        """When to solve next. Drones take turns in the mission's order, on the first's clock."""
        offset, ids = 0.0, self._mission.ids
        for leader in ids[: ids.index(self._id)]:
            track = self._newest.get(leader)
            if track is not None and now - track.sent <= self._silent_s:
                offset = track.sent - track.message.t
                break
        slot = offset + ids.index(self._id) / len(ids) * self._step_s
        return slot + math.ceil((now - slot) / self._step_s + 0.5) * self._step_s

    def never_heard(self) -> list[int]:
        return [i for i in self._mission.ids if i != self._id and i not in self._newest]

    def problems(self, now: float, position: Vec3 | None) -> list[str]:
        """What, about the other drones, stands in the way of take-off."""
        found, least = [], self._mission.settings.safety.min_separation_m
        for i in self._mission.ids:
            track = self._newest.get(i)
            if i == self._id:
                continue
            if track is None or now - track.sent > self._silent_s:
                found.append(f"peers: drone {i} is not heard; start its service on this broker")
            elif track.message.mission != self._mission.digest:
                found.append(f"peers: drone {i} holds another mission; give all the same files")
            elif position is not None and math.dist(position, track.message.position) < least:
                found.append(f"peers: drone {i} is nearer than {least:g} m; move them apart")
        return found

    def nearest(self, now: float, position: Vec3) -> float | None:
        return min(
            (math.dist(position, self._locate(track, now)[0]) for track in self._newest.values()),
            default=None,
        )

    def peer(self, now: float) -> Peer | None:
        """The far end of this drone's link."""
        if self._peer is None:
            return None
        if self._peer in self._mission.stations:
            return Peer(self._peer, self._mission.stations[self._peer], _AT_REST, None, 0.0)
        track = self._newest.get(self._peer)
        if track is None:
            return None
        return Peer(self._peer, *self._locate(track, now), track.message.yaw, now - track.sent)

    def traffic(self, now: float, delay_s: float, position: Vec3, sigma: float) -> Traffic:
        """Every drone that could matter soon, with step 0 at `now + delay_s`."""
        margins, near = self._margins, []
        for track in self._tracks.values():
            if now >= track.next_look:
                message, age = track.message, now - track.sent
                parked, speed = message.motion is Motion.PARKED, math.hypot(*message.velocity)
                keep = margins.between(sigma, message.sigma, 0.0 if parked else age)
                doubt_s = min(0.5 * (track.upper - track.lower), self._silent_s)
                keep += doubt_s * min(speed, self._mission.top_speed)
                # Its claim can stretch as far as it would fly while silent and then braking.
                speed = max(speed, self._mission.top_speed)
                reach = self._reach + keep + speed * self._silent_s
                spare = math.dist(position[:2], message.position[:2]) - reach
                if spare <= 0 or message.id in self._linked:
                    near.append((track, age, keep, False))
                    if age > self._silent_s + SINKS_AFTER_S and not parked:
                        near.append((track, age, keep, True))
                else:
                    track.next_look = now + min(spare / (4 * speed), 1.0)
        traffic, self._peer_row = empty_traffic(len(near), self._horizon), None
        motion, keeps, wants, cooperative, linked = traffic
        for j, (track, age, keep, below) in enumerate(near):
            message = track.message
            keeps[j], linked[j] = keep, message.id in self._linked
            if message.motion is Motion.PARKED:
                stand_on(motion, j, message.position, message.position, position)
            elif below:
                stand_below(motion, j, message.position, self._last_stop(track), position)
            elif age > self._silent_s:
                stand_on(motion, j, message.position, self._last_stop(track), position)
            else:
                wants[j] = message.wants or message.velocity
                cooperative[j] = message.motion is Motion.COOPERATIVE
                follow_path(
                    motion,
                    j,
                    message.points,
                    message.path_step,
                    age + delay_s - message.path_start,
                    self._step_s,
                    margins.lag_s,
                    margins.brake_s,
                )
                if message.id == self._peer:
                    self._peer_row = j
        return traffic

    def peer_path(self, now: float, traffic: Traffic) -> Floats:
        """(N, 3) over the horizon of the latest `traffic`; (0, 3) when there is no peer."""
        if self._peer_row is not None:
            return traffic.motion[self._peer_row, 1:, POSITION].copy()
        peer = self.peer(now)
        return np.empty((0, 3)) if peer is None else np.tile(peer.position, (self._horizon, 1))

    def _last_stop(self, track: _Track) -> Vec3:
        """Where it stopped, if it flew on until it noticed that nobody hears it."""
        message = track.message
        ahead = self._silent_s + self._step_s + self._margins.lag_s
        p, v = sample(message.points, message.path_step, ahead)
        brake_s = self._margins.brake_s
        return p[0] + brake_s * v[0], p[1] + brake_s * v[1], p[2] + brake_s * v[2]

    def _locate(self, track: _Track, now: float) -> tuple[Vec3, Vec3]:
        message, age = track.message, now - track.sent
        if message.motion is Motion.PARKED:
            return message.position, _AT_REST
        if age > self._silent_s:
            return self._last_stop(track), _AT_REST
        return sample(message.points, message.path_step, age - message.path_start)
