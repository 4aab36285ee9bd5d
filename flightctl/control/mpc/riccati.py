"""The default solver: Newton steps by a Riccati recursion, with the limits kept at every stage.

Each iteration costs O(horizon). The limits are handled as in control-limited differential
dynamic programming (Tassa, Mansard and Todorov, 2014).
"""

import math

import numpy as np

from flightctl.control.mpc.cost import (
    Expansion,
    Problem,
    expand,
    new_expansion,
    roll_out,
    step_state,
)
from flightctl.jit import kernel
from radio.arrays import Floats

TOLERANCE = 1e-4
"""Converged when a further step would gain less than this, in units of the cost."""
_SMALLEST_STEP = 1e-3
_MIN_PIVOT = 1e-9


@kernel
def _invert(quu: Floats, free: Floats, inverse: Floats) -> bool:
    """Invert the free part of a 4x4 matrix, zero elsewhere; False unless positive definite."""
    for i in range(4):
        for j in range(4):
            inverse[i, j] = quu[i, j] * free[i] * free[j]
    for p in range(4):
        if free[p] == 0.0:
            continue
        if not inverse[p, p] > _MIN_PIVOT:
            return False
        pivot, inverse[p, p] = 1.0 / inverse[p, p], 1.0
        for j in range(4):
            inverse[p, j] *= pivot
        for i in range(4):
            if i != p:
                factor, inverse[i, p] = inverse[i, p], 0.0
                for j in range(4):
                    inverse[i, j] -= factor * inverse[p, j]
    return True


@kernel
def _box_step(
    quu: Floats, qu: Floats, low: Floats, high: Floats, step: Floats, free: Floats, inverse: Floats
) -> bool:
    """Minimise one stage's quadratic within the limits; leaves the inverse on the free axes."""
    free.fill(1.0)
    if not _invert(quu, free, inverse):
        return False
    inside = True
    for i in range(4):
        wanted = 0.0
        for j in range(4):
            wanted -= inverse[i, j] * qu[j]
        step[i] = min(max(wanted, low[i]), high[i])
        inside = inside and step[i] == wanted
    if inside:
        return True
    for _ in range(60):
        moved = 0.0
        for i in range(4):
            slope = qu[i]
            for j in range(4):
                slope += quu[i, j] * step[j]
            wanted = step[i] - slope / quu[i, i]
            allowed = min(max(wanted, low[i]), high[i])
            moved += abs(allowed - step[i])
            step[i], free[i] = allowed, allowed == wanted
        if moved < 1e-7:
            break
    return _invert(quu, free, inverse)


@kernel
def _backward(
    problem: Problem, controls: Floats, at: Expansion, exact: bool, steps: Floats, gains: Floats
) -> float:
    """Fill (N, 4) steps and (N, 4, 12) gains. Returns the promised gain, -1 if not convex."""
    a, b, w = problem.dynamics.a, problem.dynamics.b, problem.weights
    value, slope = np.zeros((12, 12)), np.zeros(12)
    turned, qux, bp = np.empty((12, 12)), np.empty((4, 12)), np.empty((4, 12))
    quu, inverse = np.empty((4, 4)), np.empty((4, 4))
    qu, low, high, free, step = np.empty(4), np.empty(4), np.empty(4), np.empty(4), np.empty(4)
    # Where position (3), yaw and velocity (3) sit among the 12 states.
    place = (0, 3, 6, 9, 1, 4, 7)
    promised = 0.0
    for k in range(len(controls) - 1, -1, -1):
        for row in range(7):
            slope[place[row]] += at.gradient[k, row]
            for column in range(7):
                value[place[row], place[column]] += at.convex[k, row, column]
        if exact:
            for row in range(3):
                value[3 * row, 3 * row] += at.concave[k]

        # The axes are uncoupled in the dynamics, so A and B act on three rows at a time.
        for i in range(4):
            r = 3 * i
            for column in range(12):
                v0, v1, v2 = value[r, column], value[r + 1, column], value[r + 2, column]
                bp[i, column] = b[i, 0] * v0 + b[i, 1] * v1 + b[i, 2] * v2
                for row in range(3):
                    turned[column, r + row] = (
                        a[i, 0, row] * v0 + a[i, 1, row] * v1 + a[i, 2, row] * v2
                    )
        for i in range(4):
            r = 3 * i
            for row in range(3):
                a0, a1, a2 = a[i, 0, row], a[i, 1, row], a[i, 2, row]
                for column in range(12):
                    value[r + row, column] = (
                        a0 * turned[r, column]
                        + a1 * turned[r + 1, column]
                        + a2 * turned[r + 2, column]
                    )
                for j in range(4):
                    qux[j, r + row] = a0 * bp[j, r] + a1 * bp[j, r + 1] + a2 * bp[j, r + 2]
            for j in range(4):
                quu[j, i] = b[i, 0] * bp[j, r] + b[i, 1] * bp[j, r + 1] + b[i, 2] * bp[j, r + 2]
            effort = 2.0 * (w.accel if i < 3 else w.yaw_rate)
            limit = w.max_accel if i < 3 else w.max_yaw_rate
            s0, s1, s2 = slope[r], slope[r + 1], slope[r + 2]
            quu[i, i] += effort
            qu[i] = effort * (controls[k, i] - (problem.trim[k, i] if i < 3 else 0.0))
            qu[i] += b[i, 0] * s0 + b[i, 1] * s1 + b[i, 2] * s2
            low[i], high[i] = -limit - controls[k, i], limit - controls[k, i]
            for row in range(3):
                slope[r + row] = a[i, 0, row] * s0 + a[i, 1, row] * s1 + a[i, 2, row] * s2

        if not _box_step(quu, qu, low, high, step, free, inverse):
            return -1.0
        for i in range(4):
            steps[k, i] = step[i]
            promised -= step[i] * qu[i]
            for j in range(4):
                promised -= 0.5 * step[i] * quu[i, j] * step[j]
            m0, m1, m2, m3 = inverse[i, 0], inverse[i, 1], inverse[i, 2], inverse[i, 3]
            for column in range(12):
                gains[k, i, column] = -(
                    m0 * qux[0, column]
                    + m1 * qux[1, column]
                    + m2 * qux[2, column]
                    + m3 * qux[3, column]
                )
        for row in range(12):
            q0, q1, q2, q3 = qux[0, row], qux[1, row], qux[2, row], qux[3, row]
            slope[row] += q0 * step[0] + q1 * step[1] + q2 * step[2] + q3 * step[3]
            for column in range(12):
                value[row, column] += (
                    q0 * gains[k, 0, column]
                    + q1 * gains[k, 1, column]
                    + q2 * gains[k, 2, column]
                    + q3 * gains[k, 3, column]
                )
    return max(promised, 0.0)


@kernel
def solve(problem: Problem, guess: Floats, max_iterations: int) -> tuple[Floats, float, int, bool]:
    """Controls (N, 4) within the limits, their cost, the iterations used, and convergence.

    The cost never rises, so the result is usable wherever the iteration cap stops it.
    """
    n, w = len(guess), problem.weights
    limits = (w.max_accel, w.max_accel, w.max_accel, w.max_yaw_rate)
    controls, trial_controls = np.empty((n, 4)), np.empty((n, 4))
    for k in range(n):
        for i in range(4):
            controls[k, i] = min(max(guess[k, i], -limits[i]), limits[i])
    states = roll_out(problem.dynamics, controls)
    trial_states = states.copy()
    at = new_expansion(n)
    steps, gains = np.empty((n, 4)), np.empty((n, 4, 12))
    cost = expand(problem, states, controls, at)

    exact = True
    for iteration in range(1, max_iterations + 1):
        promised = _backward(problem, controls, at, exact, steps, gains)
        if promised < 0.0 and exact:
            exact = False
            promised = _backward(problem, controls, at, exact, steps, gains)
        if not (promised >= 0.0 and math.isfinite(cost)):
            return controls, math.nan, iteration, False
        if promised < TOLERANCE:
            return controls, cost, iteration, True

        size, trial = 1.0, math.inf
        while size > _SMALLEST_STEP:
            for k in range(n):
                for i in range(4):
                    u = controls[k, i] + size * steps[k, i]
                    for j in range(4):
                        for row in range(3):
                            moved = trial_states[k, j, row] - states[k, j, row]
                            u += gains[k, i, 3 * j + row] * moved
                    trial_controls[k, i] = min(max(u, -limits[i]), limits[i])
                step_state(problem.dynamics, trial_states, trial_controls, k)
            trial = expand(problem, trial_states, trial_controls, at)
            if trial < cost - 1e-3 * size * promised:
                break
            size *= 0.4
        if size > _SMALLEST_STEP:
            controls, trial_controls = trial_controls, controls
            states, trial_states = trial_states, states
            cost, exact = trial, True
        elif exact:
            expand(problem, states, controls, at)
            exact = False
        else:
            return controls, cost, iteration, False
    return controls, cost, max_iterations, False
