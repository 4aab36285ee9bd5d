"""A multicopter under its autopilot: the dynamics of the fast simulator and the PX4 stand-in.

Each axis answers its setpoint with a gain, a delay and a first-order lag; drag acts on the
velocity through the air. East-north-up, SI units, yaw counter-clockwise from east.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamflock_base.numeric import Floats, Vec3
from flightctl.agent.signals import Odometry, Setpoint
from flightctl.control.vehicle.model import GRAVITY
from flightctl.jit import kernel

MOTORS_OFF = Setpoint("acceleration", (0.0, 0.0, -GRAVITY), 0.0)


@dataclass(frozen=True)
class Airframe:
    """The defaults are an exact double integrator. Seconds, metres and radians."""

    gain: float = 1.0
    delay: float = 0.0
    lag: float = 0.0
    vertical_gain: float = 1.0
    vertical_delay: float = 0.0
    vertical_lag: float = 0.0
    yaw_gain: float = 1.0
    yaw_delay: float = 0.0
    yaw_lag: float = 0.0
    drag: float = 0.0
    """Deceleration for each m/s through the air, 1/s."""
    wind: Vec3 = (0.0, 0.0, 0.0)
    """Velocity of the air: (3, 0, 0) blows towards the east."""
    bias: Vec3 = (0.0, 0.0, 0.0)
    """Each drone draws a constant acceleration within plus or minus this."""
    bias_wander: Vec3 = (0.0, 0.0, 0.0)
    """Deviation of a further acceleration that changes over seconds."""
    accel_limit: float = math.inf
    """Horizontally and vertically, each."""
    tilts: bool = False
    ground: bool = False
    position_error: Vec3 = (0.0, 0.0, 0.0)
    """Deviation of the estimate from the truth, as are the next two."""
    velocity_error: Vec3 = (0.0, 0.0, 0.0)
    heading_error: float = 0.0
    sigma: float = 0.0
    """The position deviation that the estimator reports."""


IDEAL = Airframe()
PX4 = Airframe(
    delay=0.1,
    lag=0.16,
    vertical_delay=0.02,
    vertical_lag=0.06,
    yaw_gain=0.9,
    yaw_delay=0.14,
    yaw_lag=0.26,
    drag=1.0,
    bias=(0.3, 0.3, 0.4),
    bias_wander=(0.2, 0.2, 0.13),
    accel_limit=GRAVITY,
    tilts=True,
    ground=True,
    position_error=(0.18, 0.18, 0.4),
    velocity_error=(0.26, 0.26, 0.19),
    heading_error=math.radians(2.9),
    sigma=0.29,
)
"""PX4's SIH quadrotor; docs/autopilot.md gives the measurements."""

_MAX_STEP = 0.01
_HISTORY = 128
"""Setpoints remembered: enough for 250 a second under half a second of delay."""
_VELOCITY_P = (1.8, 1.8, 4.0)
_VELOCITY_I = (0.4, 0.4, 2.0)
"""PX4's default gains, MPC_XY_VEL_P_ACC and its kin."""
_TONES = 6
_PERIODS = [(10.0, 120.0)] * 3 + [(6.0, 80.0)] * 3 + [(15.0, 300.0)] + [(4.0, 60.0)] * 3
"""Shortest and longest period of each slow error: position, velocity, heading and bias."""
_POSITION_ERROR, _VELOCITY_ERROR, _HEADING_ERROR, _WANDER = 0, 3, 6, 7

# Rows of the model and of the state. Their columns are east, north, up and yaw; on the yaw
# axis the response is the rate itself. The last row of each holds scalars.
_GAIN, _DELAY, _LAG, _WIND, _BIAS, _BODY = range(6)
_DRAG, _LIMIT, _TILTS, _GROUND = range(4)
_POSITION, _VELOCITY, _RESPONSE, _JERK, _INTEGRAL, _CLOCK = range(6)
_NOW, _COMMANDS, _RESTING = range(3)
# Columns of the history, after the four axes.
_SENT, _IS_VELOCITY = 4, 5


class Plant:
    """One vehicle, at rest at time `t`. The seed fixes its bias and its estimator's errors."""

    def __init__(
        self, airframe: Airframe, position: Vec3, yaw: float, seed: int, t: float = 0.0
    ) -> None:
        a = self.airframe = airframe
        random = np.random.default_rng(seed)
        self._model = np.array(
            [
                (a.gain, a.gain, a.vertical_gain, a.yaw_gain),
                (a.delay, a.delay, a.vertical_delay, a.yaw_delay),
                (a.lag, a.lag, a.vertical_lag, a.yaw_lag),
                (*a.wind, 0.0),
                (*(random.uniform(-1, 1, 3) * a.bias), 0.0),
                (a.drag, a.accel_limit, a.tilts, a.ground),
            ],
            dtype=float,
        )
        self._errors = _draw_errors(a, random)
        self._state = np.zeros((6, 4))
        self._state[_POSITION] = (*position, yaw)
        self._state[_CLOCK, _NOW] = t
        self._history = np.zeros((_HISTORY, 6))
        self._history[:, _SENT] = -math.inf
        if a.ground and position[2] <= 0:
            self._history[:, 2] = self._state[_RESPONSE, 2] = -GRAVITY
            self._state[_CLOCK, _RESTING] = True

    @property
    def resting(self) -> bool:
        """The ground carries the vehicle."""
        return bool(self._state[_CLOCK, _RESTING])

    def command(self, setpoint: Setpoint) -> None:
        """Fly `setpoint` from now, after each axis's delay, until the next one."""
        x, y, z = setpoint.vector
        is_velocity = setpoint.kind == "velocity"
        _remember(
            self._state, self._history, float(x), float(y), float(z),
            float(setpoint.yaw_rate), is_velocity,
        )  # fmt: skip

    def advance(self, t: float) -> None:
        """Move on to time `t`; a time already passed changes nothing."""
        _advance(self._model, self._state, self._history, self._errors, float(t))

    def trace(self, times: Floats) -> Floats:
        """Advance through rising `times` (n,); returns true east, north, up and yaw (n, 4)."""
        rows = np.empty((len(times), 4))
        _trace(self._model, self._state, self._history, self._errors, times, rows)
        return rows

    def truth(self) -> Odometry:
        return Odometry(*_observe(self._model, self._state, self._errors, False), 0.0)

    def estimate(self) -> Odometry:
        observed = _observe(self._model, self._state, self._errors, True)
        return Odometry(*observed, self.airframe.sigma)


def compile_plant() -> None:
    """Fill the cache, so that several processes do not all compile at once."""
    plant = Plant(PX4, (0.0, 0.0, 0.0), 0.0, 0)
    plant.command(MOTORS_OFF)
    plant.advance(0.1)
    plant.estimate()


def _draw_errors(a: Airframe, random: np.random.Generator) -> Floats:
    """Amplitude, frequency and phase (3, channels, tones) of the slow errors.

    A sum of tones depends on time alone, so it is the same however a run is cut up.
    """
    deviations = [*a.position_error, *a.velocity_error, a.heading_error, *a.bias_wander]
    shape, bands = (len(deviations), _TONES), np.log(_PERIODS)
    spread = (np.arange(_TONES) + random.random(shape)) / _TONES
    periods = np.exp(bands[:, :1] + spread * (bands[:, 1:] - bands[:, :1]))
    amplitudes = np.outer(deviations, np.full(_TONES, math.sqrt(2 / _TONES)))
    return np.array([amplitudes, math.tau / periods, random.uniform(0, math.tau, shape)])


@kernel
def _error(state: Floats, errors: Floats, channel: int) -> float:
    error = 0.0
    if errors[0, channel, 0]:
        for tone in range(_TONES):
            phase = errors[1, channel, tone] * state[_CLOCK, _NOW] + errors[2, channel, tone]
            error += errors[0, channel, tone] * math.sin(phase)
    return error


@kernel
def _remember(
    state: Floats, history: Floats, x: float, y: float, z: float, yaw_rate: float, velocity: bool
) -> None:
    now = state[_CLOCK, _NOW]
    if history[int(state[_CLOCK, _COMMANDS]) % _HISTORY, _SENT] < now:
        state[_CLOCK, _COMMANDS] += 1
    row = history[int(state[_CLOCK, _COMMANDS]) % _HISTORY]
    row[0], row[1], row[2], row[3], row[_SENT], row[_IS_VELOCITY] = x, y, z, yaw_rate, now, velocity


@kernel
def _in_force(state: Floats, history: Floats, delay: float) -> tuple[int, float]:
    """The row of the setpoint that an axis with this delay feels now, and when the next does."""
    newest, until = int(state[_CLOCK, _COMMANDS]), math.inf
    for age in range(_HISTORY):
        row = (newest - age) % _HISTORY
        if history[row, _SENT] + delay <= state[_CLOCK, _NOW] + 1e-9:
            break
        until = history[row, _SENT] + delay
    return row, until


@kernel
def _respond(model: Floats, state: Floats, axis: int, demand: float, h: float) -> float:
    """Move one axis's lag on by `h`, and return its mean response over that time."""
    target: float = model[_GAIN, axis] * demand
    lag, gap = model[_LAG, axis], state[_RESPONSE, axis] - target
    if lag <= 0:
        state[_RESPONSE, axis] = target
        return target
    decay = math.expm1(-h / lag)
    state[_RESPONSE, axis] += gap * decay
    state[_JERK, axis] = (target - state[_RESPONSE, axis]) / lag
    return float(target - gap * decay * lag / h)


@kernel
def _demand(
    model: Floats, state: Floats, errors: Floats, setpoint: Floats, axis: int, h: float
) -> float:
    """The acceleration asked of one axis, by the setpoint or by the loop on estimated velocity."""
    if not setpoint[_IS_VELOCITY]:
        state[_INTEGRAL, axis] = 0.0
        return float(setpoint[axis])
    miss = setpoint[axis] - state[_VELOCITY, axis] - _error(state, errors, _VELOCITY_ERROR + axis)
    demand: float = _VELOCITY_P[axis] * miss + state[_INTEGRAL, axis]
    if abs(demand) < model[_BODY, _LIMIT]:
        state[_INTEGRAL, axis] += h * _VELOCITY_I[axis] * miss
    return demand


@kernel
def _translate(
    model: Floats, state: Floats, errors: Floats, axis: int, demand: float, h: float
) -> None:
    velocity, drag = state[_VELOCITY, axis], model[_BODY, _DRAG]
    bias = model[_BIAS, axis] + _error(state, errors, _WANDER + axis)
    thrust = _respond(model, state, axis, demand, h) + bias
    change = h * (thrust - drag * (velocity - model[_WIND, axis])) / (1 + drag * h / 2)
    state[_POSITION, axis] += h * (velocity + change / 2)
    state[_VELOCITY, axis] += change


@kernel
def _step(
    model: Floats,
    state: Floats,
    errors: Floats,
    level: Floats,
    vertical: Floats,
    yaw_rate: float,
    h: float,
) -> None:
    limit = model[_BODY, _LIMIT]
    up = _demand(model, state, errors, vertical, 2, h)
    _translate(model, state, errors, 2, min(max(up, -limit), limit), h)
    state[_CLOCK, _RESTING] = model[_BODY, _GROUND] != 0 and state[_POSITION, 2] <= 0
    if state[_CLOCK, _RESTING]:
        state[_POSITION, 2] = state[_RESPONSE, 0] = state[_RESPONSE, 1] = state[_RESPONSE, 3] = 0.0
        state[_VELOCITY] = state[_JERK] = state[_INTEGRAL] = 0.0
        return
    east = _demand(model, state, errors, level, 0, h)
    north = _demand(model, state, errors, level, 1, h)
    size = math.sqrt(east * east + north * north)
    scale = limit / size if size > limit else 1.0
    _translate(model, state, errors, 0, east * scale, h)
    _translate(model, state, errors, 1, north * scale, h)
    state[_POSITION, 3] += h * _respond(model, state, 3, yaw_rate, h)


@kernel
def _advance(model: Floats, state: Floats, history: Floats, errors: Floats, t: float) -> None:
    while state[_CLOCK, _NOW] < t - 1e-9:
        level, level_until = _in_force(state, history, model[_DELAY, 0])
        vertical, vertical_until = _in_force(state, history, model[_DELAY, 2])
        turn, turn_until = _in_force(state, history, model[_DELAY, 3])
        start, end = state[_CLOCK, _NOW], min(t, level_until, vertical_until, turn_until)
        steps = max(1, math.ceil((end - start) / _MAX_STEP - 1e-6))
        h = (end - start) / steps
        for step in range(steps):
            state[_CLOCK, _NOW] = start + (step + 0.5) * h
            _step(model, state, errors, history[level], history[vertical], history[turn, 3], h)
        state[_CLOCK, _NOW] = end


@kernel
def _trace(
    model: Floats, state: Floats, history: Floats, errors: Floats, times: Floats, rows: Floats
) -> None:
    for i in range(len(times)):
        _advance(model, state, history, errors, times[i])
        for axis in range(3):
            rows[i, axis] = state[_POSITION, axis]
        rows[i, 3] = (state[_POSITION, 3] + math.pi) % math.tau - math.pi


@kernel
def _vector(state: Floats, errors: Floats, row: int, channel: int, estimated: bool) -> Vec3:
    return (
        state[row, 0] + estimated * _error(state, errors, channel),
        state[row, 1] + estimated * _error(state, errors, channel + 1),
        state[row, 2] + estimated * _error(state, errors, channel + 2),
    )


@kernel
def _tilt(state: Floats) -> tuple[float, float, float, float]:
    """Roll, pitch and their rates, with the thrust along the body's up axis."""
    c, s, turn = math.cos(state[_POSITION, 3]), math.sin(state[_POSITION, 3]), state[_RESPONSE, 3]
    thrust, jerk = state[_RESPONSE], state[_JERK]
    ahead, left = c * thrust[0] + s * thrust[1], c * thrust[1] - s * thrust[0]
    ahead_rate = c * jerk[0] + s * jerk[1] + turn * left
    left_rate = c * jerk[1] - s * jerk[0] - turn * ahead
    # PX4 sets the tilt as if hovering, whatever the vertical demand (MPC_ACC_DECOUPLE).
    upright = math.hypot(ahead, GRAVITY)
    upright_rate = ahead * ahead_rate / upright
    return (
        math.atan2(-left, upright),
        math.atan2(ahead, GRAVITY),
        (left * upright_rate - left_rate * upright) / (left * left + upright * upright),
        ahead_rate * GRAVITY / (upright * upright),
    )


@kernel
def _observe(
    model: Floats, state: Floats, errors: Floats, estimated: bool
) -> tuple[float, Vec3, Vec3, tuple[float, float, float, float], Vec3]:
    """The first five fields of `Odometry`."""
    roll, pitch, roll_rate, pitch_rate = (
        _tilt(state) if model[_BODY, _TILTS] else (0.0, 0.0, 0.0, 0.0)
    )
    yaw = state[_POSITION, 3] + estimated * _error(state, errors, _HEADING_ERROR)
    yaw_rate = state[_RESPONSE, 3]
    cr, sr = math.cos(roll / 2), math.sin(roll / 2)
    cp, sp = math.cos(pitch / 2), math.sin(pitch / 2)
    cy, sy = math.cos(yaw / 2), math.sin(yaw / 2)
    attitude = (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )
    rates = (
        roll_rate - yaw_rate * math.sin(pitch),
        pitch_rate * math.cos(roll) + yaw_rate * math.cos(pitch) * math.sin(roll),
        yaw_rate * math.cos(pitch) * math.cos(roll) - pitch_rate * math.sin(roll),
    )
    position = _vector(state, errors, _POSITION, _POSITION_ERROR, estimated)
    velocity = _vector(state, errors, _VELOCITY, _VELOCITY_ERROR, estimated)
    return state[_CLOCK, _NOW], position, velocity, attitude, rates
