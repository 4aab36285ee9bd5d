"""Where the drone should be over the next horizon, in every phase."""

import math

import numpy as np

from beamflock_base.numeric import Floats, Vec3
from flightctl.agent.giving_way import GivingWay
from flightctl.agent.messages import Phase
from flightctl.control.safety.detour import LOOK_AHEAD_S
from flightctl.control.safety.traffic import Traffic, nearest_gap
from flightctl.mission.model import ARRIVAL_M, Mission

LEASH_M = 2.5
"""The target never gets further than this from the drone; the rest is made up at a set speed."""
_STATION_M = 3.0
_SETTLED_MPS = 0.5
_CROWDED_M = 4.0
_NO_WAY_HOME_S = 30.0
_GENTLE_MPS2 = 1.5
_SLOWEST_RATE, _FASTEST_RATE = 0.25, 1.5
_DESCENT_MPS, _FINAL_DESCENT_MPS, _FINAL_DESCENT_M = 1.5, 0.8, 4.0


class Guidance:
    """The target is a goal, or the reference, plus a shortfall that shrinks at a bounded speed."""

    def __init__(self, mission: Mission, drone_id: int, delay_s: float) -> None:
        control = mission.settings.control
        self._reference = mission.references[drone_id]
        self._duration_s = mission.duration_s
        self._limits = mission.settings.limits
        self._as_published = control.formulation == "paper"
        self._ahead = delay_s + control.step_s * np.arange(control.horizon + 1)
        self._phase = Phase.PREFLIGHT
        self._goals: list[Floats] = []
        self._shortfall = np.zeros(3)
        self._making_up = 0.0
        """The speed at which the shortfall shrinks."""
        self._giving_way = GivingWay()
        self._t = self._due = 0.0
        self._rate = 1.0
        self._nearest = math.inf, 0.0
        """The least distance to the goal so far, and when that was."""
        self.clock: float | None = None
        """How far along its reference the drone is, in mission seconds; None before the start."""
        self.home: Vec3 | None = None
        """The take-off point; unknown to a service that was started in the air."""
        self.target: Vec3 | None = None
        self.wants: Vec3 | None = None
        """The velocity that the drone would fly if nobody were in its way."""

    @property
    def ground(self) -> float:
        return 0.0 if self.home is None else self.home[2]

    def park(self, position: Vec3) -> None:
        self.home, self.clock, self.target = position, None, None

    def start(self, now: float, at: float) -> None:
        self.clock = self._due = now - at
        self._t, self._rate = now, 1.0

    def call_off_start(self) -> None:
        """No effect once the start has come."""
        if self.clock is not None and self.clock <= 0:
            self.clock = None

    def resume(self, position: Vec3, swarm_t: float | None) -> tuple[Phase, float | None]:
        """The phase to carry on with and, after a restart in the air, its place on the path."""
        if self.clock is not None:
            return Phase.MISSION, None
        # Only another drone's clock shows a restarted service that the mission has begun.
        if self.home is not None or swarm_t is None or swarm_t <= 0:
            return Phase.TAKEOFF, None
        times = self._reference.times
        points = self._reference.position(times)
        distances = np.linalg.norm(points - position, axis=1)
        # Where the path passes twice, the other drones' progress says which pass this is.
        nearest = int(np.argmin(distances + 0.05 * np.abs(times - swarm_t)))
        return Phase.MISSION, float(times[nearest])

    def enter(
        self, now: float, phase: Phase, position: Vec3, velocity: Vec3, before: Phase | None
    ) -> None:
        """Set the goals of `phase`. `before` is None when guidance has not been followed."""
        here, first = np.array(position), self._reference.first
        self._phase, self._t, self._making_up = phase, now, 0.0
        self._nearest = math.inf, now
        if before is None:
            self._giving_way = GivingWay()
        if phase is Phase.MISSION:
            self._shortfall = here - self._reference.position(self.clock or 0.0)
            if self._as_published or np.linalg.norm(self._shortfall) < ARRIVAL_M:
                self._shortfall = np.zeros(3)
            return
        done = self.arrived(position) or self.at_station(position)
        if phase is Phase.HOLD and before in (Phase.TAKEOFF, Phase.MISSION) and done:
            self._goals = [first if self.clock is None else self._reference.last]
            return
        stopping_s = 0.3 + math.hypot(*velocity) / (1.5 * self._limits.accel_mps2)
        stop = here + stopping_s * np.array(velocity)
        if phase is Phase.TAKEOFF:
            self._goals = [np.array([stop[0], stop[1], first[2]]), first]
        elif phase is Phase.RETURN:
            east, north, _ = first if self.home is None else self.home
            self._goals = [stop, np.array([east, north, stop[2]])]
        elif phase is Phase.LAND:
            # Well below the ground, so that the descent is steady when the autopilot takes it.
            self._goals = [np.array([stop[0], stop[1], self.ground - 10.0])]
        else:
            self._goals = [stop]
        self._shortfall = stop - self._goals[0]

    def shift(self, jump: Floats) -> None:
        """The position estimate has jumped: move the target with it, to return at a set speed."""
        self._shortfall = self._shortfall + jump
        if self.home is not None:
            # The ground is where it was; its height in the estimate has jumped with the drone's.
            self.home = self.home[0], self.home[1], self.home[2] + float(jump[2])

    def at_station(self, position: Vec3) -> bool:
        return self.clock is None and math.dist(position, self._reference.first) < _STATION_M

    def arrived(self, position: Vec3) -> bool:
        return (
            self.clock is not None
            and self.clock >= self._reference.end_s
            and math.dist(position, self._reference.last) < ARRIVAL_M
        )

    def reached(self, position: Vec3, speed: float) -> bool:
        """The phase has done its job; or, for a return, all of it that it can."""
        if self._phase is Phase.RETURN and self._t - self._nearest[1] > _NO_WAY_HOME_S:
            return True
        if speed > _SETTLED_MPS:
            return False
        if self._phase is Phase.MISSION:
            return self._due >= self._duration_s and self.arrived(position)
        return (
            self._phase in (Phase.TAKEOFF, Phase.RETURN)
            and len(self._goals) == 1
            and not self._shortfall.any()
            and math.dist(position, self._goals[0]) < _STATION_M
        )

    def path(
        self, now: float, position: Vec3, traffic: Traffic, swarm_t: float | None, filtered: bool
    ) -> Floats:
        """(N + 1, 3): the target at each step of the horizon. `filtered` is of the step before."""
        dt, self._t = now - self._t, now
        crowded = nearest_gap(position, traffic) < _CROWDED_M
        if self._phase is Phase.MISSION and self.clock is not None:
            self.clock += self._rate * dt
            self._due = max(self._due + dt, swarm_t or -math.inf)
            path = self._reference.position(self.clock + self._rate * self._ahead)
            if self._as_published:
                self.target = tuple(path[0].tolist())
                return path
            self._pace(dt, position, path, crowded)
        else:
            if len(self._goals) > 1 and not self._shortfall.any():
                self._shortfall = self._goals.pop(0) - self._goals[0]
            if (left := math.dist(position, self._goals[-1])) < self._nearest[0] - 1.0:
                self._nearest = left, now
            if self._phase is Phase.LAND and crowded:
                # Pushed off its spot, it lands where there is room.
                self._goals[0] = np.array([position[0], position[1], self._goals[0][2]])
            path = np.tile(self._goals[0], (len(self._ahead), 1))
        self._make_up(dt, position, path)

        step_s = self._ahead[1] - self._ahead[0]
        velocity = (path[1] - path[0]) / step_s
        target = path[0] - velocity * self._ahead[0]
        self.target = tuple(target.tolist())
        self.wants = wants = tuple((velocity + (target - position) / LOOK_AHEAD_S).tolist())
        held_up = self._making_up > 0 and self._phase is not Phase.HOLD
        goal = tuple((path[0] - self._shortfall).tolist()) if held_up else None
        # A way home may cross a keep-out; a reference that does is refused before take-off.
        walled = filtered and self._phase in (Phase.TAKEOFF, Phase.RETURN)
        self._giving_way.bend(path, dt, position, wants, goal, traffic, walled)
        return path

    def _pace(self, dt: float, position: Vec3, path: Floats, crowded: bool) -> None:
        """Slow the clock when the drone cannot keep up, and speed it up to regain lost time.

        The drone then stays on its path rather than cutting across to where it is due.
        """
        assert self.clock is not None
        chord = path[1] - path[0]
        length = math.sqrt(chord @ chord)
        speed = length / ((self._ahead[1] - self._ahead[0]) * self._rate)
        late_s = max(self._due - self.clock, 0.0)
        rate = min(1 + late_s, 1 + self._limits.rejoin_mps / max(speed, 1e-3), _FASTEST_RATE)
        if length > 1e-3 and not crowded:
            behind = (path[0] + self._shortfall - position) @ chord / length
            behind -= self._ahead[0] * speed * self._rate
            rate *= min(max((LEASH_M - behind) / (0.5 * LEASH_M), _SLOWEST_RATE), 1.0)
        self._rate += min(2 * dt, 1.0) * (rate - self._rate)

    def _make_up(self, dt: float, position: Vec3, path: Floats) -> None:
        """Add the shortfall to `path`, shrinking it as time goes and growing it by the leash."""
        length = math.sqrt(self._shortfall @ self._shortfall)
        if length > 0:
            self._shortfall = self._shortfall * max(1 - self._making_up * dt / length, 0.0)
        slack = position - path[0] - self._shortfall
        distance = math.sqrt(slack @ slack)
        if distance > LEASH_M:
            self._shortfall = self._shortfall + slack * (1 - LEASH_M / distance)
        length = math.sqrt(self._shortfall @ self._shortfall)
        if length == 0:
            self._making_up = 0.0
            return
        most = self._making_up_speed(position, length)
        self._making_up = min(self._making_up + _GENTLE_MPS2 * dt, most)
        speeds = np.minimum(self._making_up + _GENTLE_MPS2 * self._ahead, most)
        covered = (np.cumsum(speeds) - speeds[0]) * (self._ahead[1] - self._ahead[0])
        path += np.maximum(1 - covered / length, 0.0)[:, None] * self._shortfall

    def _making_up_speed(self, position: Vec3, length: float) -> float:
        limits, down = self._limits, self._shortfall[2] / max(length, 1e-9)
        vertical = limits.climb_mps if down < 0 else min(limits.descent_mps, _DESCENT_MPS)
        if self._phase is Phase.LAND and position[2] - self.ground < _FINAL_DESCENT_M:
            vertical = min(vertical, _FINAL_DESCENT_MPS)
        return float(min(limits.rejoin_mps, vertical / max(abs(down), 1e-9)))
