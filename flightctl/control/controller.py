"""From a reference and the traffic to one setpoint: observer, MPC, then the safety filter."""

import math
from typing import NamedTuple

import numpy as np

from beamflock_base.numeric import Floats
from flightctl.control.mpc.cost import Problem, Weights
from flightctl.control.mpc.link import LinkModel, beam_sigma
from flightctl.control.mpc.planner import Planner, Solution
from flightctl.control.safety.filter import Envelope, guard, stop_point
from flightctl.control.safety.margins import MODEL_ERROR_M, Margins
from flightctl.control.safety.traffic import POSITION, Traffic
from flightctl.control.vehicle.model import DOUBLE_INTEGRATOR
from flightctl.control.vehicle.observer import Observer
from flightctl.mission.model import Mission
from radio.signals import RadioInfo

_FOLLOW_PLAN = np.empty(0)
_PROMPT_RADIO_S = 0.02
_LANDING_FLOOR_M = 0.3
"""Only the autopilot may touch the ground."""


class Flight(NamedTuple):
    setpoint: Floats
    """(4,): acceleration east, north and up, and yaw rate."""
    path: Floats
    """(N + 1, 3): what the drone will do, filter included, from one delay after now."""
    filtered: bool
    solution: Solution | None
    """None while braking."""


class Controller:
    def __init__(self, mission: Mission, drone_id: int, planner: Planner) -> None:
        settings = mission.settings
        control, limits = settings.control, settings.limits
        vehicle = DOUBLE_INTEGRATOR if control.formulation == "paper" else settings.vehicle
        self.observer = Observer(vehicle, control.step_s)
        self.delay_s = vehicle.delay_s
        self.margins = Margins.of(mission, vehicle)
        self._planner = planner
        self._step_s = control.step_s
        self._enforce = settings.safety.filter is not False
        self._as_published = control.formulation == "paper"
        self._fence = mission.fence
        self._guess = np.zeros((control.horizon, 4))
        self._stop_at: Floats | None = None
        self._described = self._link = LinkModel.of(
            settings.channel, mission.radio_of(drone_id), control.epsilon_m
        )
        self._assumed = RadioInfo.assumed(mission.radio_of(drone_id))
        self._weights = Weights.of(mission, vehicle)
        self._envelope = Envelope(
            brake_s=self.margins.brake_s,
            gain=vehicle.gain,
            lag=vehicle.lag_s,
            vertical_lag=vehicle.vertical_lag_s,
            max_accel=limits.accel_mps2,
            max_speed=mission.top_speed,
            max_climb=limits.climb_mps,
            max_descent=limits.descent_mps,
            sure_separation=settings.safety.min_separation_m + MODEL_ERROR_M,
            height_doubt=settings.safety.vertical_ratio,
            floor=mission.fence.floor,
            ceiling=mission.fence.ceiling,
            fence_margin=0.0,
            keep_in_count=float(len(mission.fence.keep_in)),
        )

    def reset(self) -> None:
        """Forget the last plan, after someone else has flown or the estimate has jumped."""
        self._guess = np.zeros_like(self._guess)
        self._stop_at = None

    def aim_with(self, radio: RadioInfo | None, heading_offset: float) -> None:
        """Plan with the radio's own limits, and with the peer where the beam really finds it."""
        radio, link = radio or self._assumed, self._described
        reach = max(min(-radio.min_angle, radio.max_angle, link.fov), 0.0)
        # The airframe keeps turning while a slow beam waits, so keep the peer further inside.
        stale_s = max(1 / max(radio.rate_hz, 0.1) - _PROMPT_RADIO_S, 0.0) / 2
        self._link = link._replace(
            fov=max(reach - self._weights.max_yaw_rate * stale_s, reach / 2),
            beam_sigma=beam_sigma(radio.beamwidth),
            boresight=link.boresight - heading_offset,
        )

    def confine(self, sigma: float, up: float, ground: float, landing: bool) -> None:
        """Set the fence's margins for this step. `up` and `ground` are shared-frame heights."""
        fence, margins = self._fence, self.margins
        # A floor below the origin's level says that the terrain falls away.
        floor = max(fence.floor, ground) if fence.floor >= 0 else fence.floor
        least, most = margins.from_floor(0.0), margins.from_floor(sigma)
        # Growing doubt stops a descent or a climb, but never forces the opposite.
        lowest = min(max(up, floor + least), floor + most)
        self._envelope = self._envelope._replace(
            fence_margin=margins.from_fence(sigma),
            floor=min(ground + _LANDING_FLOOR_M, up) if landing else lowest,
            ceiling=max(min(up, fence.ceiling - least), fence.ceiling - most),
        )

    def fly(self, now: float, reference: Floats, traffic: Traffic, peer: Floats) -> Flight:
        """Follow the (N + 1, 3) `reference`, pointing at the (N or 0, 3) `peer`.

        Brakes instead if the solve fails; the solution then has a cost of NaN.
        """
        observer = self.observer
        dynamics = observer.dynamics(now)
        trim = (reference[1:] - reference[:-1]) * (observer.drag / self._step_s) - observer.push
        problem = Problem(
            dynamics,
            reference[1:],
            trim / self._envelope.gain,
            np.ascontiguousarray(traffic.motion[:, 1:, POSITION]),
            self._separations(traffic),
            traffic.linked,
            peer,
            self._weights,
            self._link,
        )
        solution = self._planner(problem, self._guess)
        if not math.isfinite(solution.cost + solution.controls.sum()):
            self._guess = np.zeros_like(self._guess)
            return self.brake(now, traffic)._replace(solution=solution._replace(cost=math.nan))
        self._stop_at = None
        self._guess = np.concatenate((solution.controls[1:], solution.controls[-1:]))
        flown = guard(
            dynamics,
            observer.drag,
            observer.push,
            solution.controls,
            _FOLLOW_PLAN,
            traffic,
            self._fence.edges,
            self._envelope,
            self._enforce,
        )
        observer.record(now, flown[0])
        return Flight(*flown, solution)

    def brake(self, now: float, traffic: Traffic) -> Flight:
        """Stop as the other drones count on, and stay there. Needs no solver."""
        observer, envelope = self.observer, self._envelope
        dynamics = observer.dynamics(now)
        if self._stop_at is None:
            self._stop_at = np.array(
                stop_point(dynamics.start, observer.drag, observer.push, envelope)
            )
        self._guess = np.zeros_like(self._guess)
        flown = guard(
            dynamics,
            observer.drag,
            observer.push,
            self._guess,
            self._stop_at,
            traffic,
            self._fence.edges,
            envelope,
            self._enforce,
        )
        observer.record(now, flown[0])
        return Flight(*flown, None)

    def _separations(self, traffic: Traffic) -> Floats:
        if self._as_published:
            return np.full(len(traffic.keep), self.margins.safety.min_separation_m)
        return self.margins.for_barrier(traffic.keep)
