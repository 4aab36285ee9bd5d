"""The default formulation in CasADi, with its functions and derivatives compiled to C."""

import hashlib
import math
import subprocess
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from beamflock_base.jit import cache_root
from beamflock_base.numeric import Floats
from flightctl.control.mpc.cost import RELAX_BELOW_M2, Problem, Weights, roll_out
from flightctl.control.mpc.link import OVERHEAD_M, LinkModel
from tools.solver.problems import Case

# Straight-line arithmetic gains little from higher levels, which take many times as long.
_COMPILE = ("cc", "-O1", "-march=native", "-fno-math-errno", "-fPIC", "-shared")
_FAR_M = 1e3


class Nlp:
    """One problem shape, with the states and controls of each stage as variables.

    Weights and the link are constants, and states that this vehicle does not use are left out.
    """

    def __init__(self, cases: list[Case]) -> None:
        problem = cases[0].problem
        w, self.steps = problem.weights, len(problem.reference)
        self._libraries: dict[str, str] = {}
        self._slots = max(len(case.problem.others) for case in cases)
        lagged = problem.dynamics.a[0, 2, 2] != 0
        self._sizes = (3, 3, 3, 2) if lagged else (2, 2, 2, 1)
        self._kept = np.arange(3) < np.array(self._sizes)[:, None]
        self.states = sum(self._sizes)

        count = len(self.parameters(problem))
        p = ca.SX.sym("p", count)
        given = iter(ca.vertsplit(p))

        def take(rows: int, columns: int = 1) -> Any:
            return (
                ca.vertcat(*(next(given) for _ in range(rows * columns))).reshape((columns, rows)).T
            )

        axes = [(take(n, n), take(n), take(n)) for n in self._sizes]
        start, separations = take(self.states), take(self._slots)
        x = ca.SX.sym("x", self.states)
        variables, gaps, cost = [x], [], 0
        first, edges = x, np.cumsum([0, *self._sizes]).tolist()
        for k in range(self.steps):
            u = ca.SX.sym("u", 4)
            parts = enumerate(zip(axes, ca.vertsplit(x, edges), strict=True))
            after = ca.vertcat(*(a @ part + b * u[i] + c for i, ((a, b, c), part) in parts))
            x = ca.SX.sym("x", self.states)
            variables += [u, x]
            gaps += [x - after, first - start] if k == 0 else [x - after]
            position, velocity = x[edges[:3]], x[[edge + 1 for edge in edges[:3]]]
            cost += w.position * ca.sumsqr(position - take(3))
            cost += w.accel * ca.sumsqr(u[:3] - take(3)) + w.yaw_rate * u[3] ** 2
            cost += _link(position, x[edges[3]], take(3), w, problem.link) + _speeding(velocity, w)
            for j in range(self._slots):
                cost += _barrier(ca.sumsqr(position - take(3)), separations[j], w)
        self._nlp = {"x": ca.vertcat(*variables), "p": p, "f": ca.cse(cost), "g": ca.vertcat(*gaps)}
        self.objective = ca.Function("objective", [self._nlp["x"], p], [cost])
        self.constraints = self._nlp["g"].numel()
        limits = np.tile((w.max_accel,) * 3 + (w.max_yaw_rate,), (self.steps, 1))
        self.limits = self._pack(np.full((self.steps + 1, 4, 3), np.inf), limits)

    def parameters(self, problem: Problem) -> Floats:
        d, present = problem.dynamics, len(problem.others)
        others = np.full((self.steps, self._slots, 3), _FAR_M)
        others[:, :present] = problem.others.transpose(1, 0, 2)
        separations = np.append(problem.separations, np.ones(self._slots - present))
        axes = [
            m for i, n in enumerate(self._sizes) for m in (d.a[i, :n, :n], d.b[i, :n], d.c[i, :n])
        ]
        paths = (problem.reference, problem.trim, problem.peer, others.reshape(self.steps, -1))
        return np.concatenate(
            [*axes, d.start[self._kept], separations, np.hstack(paths)], axis=None
        )

    def warm_start(self, case: Case) -> Floats:
        states = np.empty((self.steps + 1, 4, 3))
        roll_out(case.problem.dynamics, case.guess, states)
        return self._pack(states, case.guess)

    def controls(self, variables: Floats) -> Floats:
        return variables[self.states :].reshape(self.steps, -1)[:, :4].copy()

    def solver(self, plugin: str, options: dict[str, Any]) -> Any:
        """IPOPT or Fatrop. The compiled functions are kept in Beamflock's cache."""
        options = {plugin: options, "print_time": False, "no_nlp_grad": plugin == "ipopt"}
        options |= {f"calc_{result}": False for result in ("f", "g", "lam_x", "lam_p")}
        if plugin == "fatrop":
            options |= {
                "structure_detection": "manual",
                "N": self.steps,
                "nx": [self.states] * (self.steps + 1),
                "nu": [4] * self.steps + [0],
                "ng": [self.states] + [0] * self.steps,
                "equality": [True] * self.constraints,
            }
        if plugin not in self._libraries:
            symbolic, source = ca.nlpsol("s", plugin, self._nlp, options), ca.CodeGenerator("nlp")
            source.add(symbolic.oracle())
            for name in symbolic.get_function():
                source.add(symbolic.get_function(name))
            self._libraries[plugin] = str(_library(source.dump()))
        return ca.nlpsol("s", plugin, self._libraries[plugin], options)

    def _pack(self, states: Floats, controls: Floats) -> Floats:
        kept = states[:, self._kept]
        return np.append(kept[0], np.hstack([controls, kept[1:]]))


def _library(source: str) -> Path:
    path = cache_root() / f"nlp-{hashlib.sha256(source.encode()).hexdigest()[:16]}.so"
    if not path.exists():
        draft = path.with_suffix(".part")
        command = [*_COMPILE, "-x", "c", "-", "-o", str(draft), "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        draft.replace(path)
    return path


def _barrier(distance2: Any, separation: Any, w: Weights) -> Any:
    edge = (separation + w.barrier_reach) ** 2 - separation**2 + w.mu
    gap = ca.fmin(distance2 - separation**2 + w.mu, edge)
    knee = ca.fmax(gap, ca.fmin(RELAX_BELOW_M2, 0.5 * edge))
    inside = (gap - knee) / knee
    return w.safe * ((1 - inside + inside**2) / knee - 1 / edge + (gap - edge) / edge**2)


def _link(position: Any, yaw: Any, peer: Any, w: Weights, link: LinkModel) -> Any:
    dx, dy = position[0] - peer[0], position[1] - peer[1]
    level2, z1, z2 = dx * dx + dy * dy + 1e-12, position[2] - peer[2], position[2] + peer[2]
    d1, d2 = ca.sqrt(level2 + z1 * z1), ca.sqrt(level2 + z2 * z2)
    a1, a2 = (d ** (-link.exponent / 2) * ca.exp(-link.absorption * d) for d in (d1, d2))
    a2 *= link.reflection
    blur = (link.wavenumber * link.epsilon) ** 2 * 2 / 7 * (1 - (level2 + z1 * z2) / (d1 * d2))
    # Capped, because arithmetic on the subnormal numbers beyond it is slow.
    cross = 2 * a1 * a2 * ca.exp(-ca.fmin(blur, 50)) * ca.cos(link.wavenumber * (d2 - d1))
    angle = ca.atan2(-dy, -dx) - yaw - link.boresight
    angle -= math.tau * ca.floor(angle / math.tau + 0.5)
    angle *= level2 / (level2 + OVERHEAD_M**2)
    steered = ca.fmin(ca.fmax(angle, -link.fov), link.fov)
    gain = ca.cos(steered) ** link.scan_loss_exponent
    gain *= ca.exp(-0.5 * ((angle - steered) / link.beam_sigma) ** 2)
    snr = link.peak_snr * gain * (a1 * a1 + a2 * a2 + cross)
    return w.heading * angle**2 - w.comm * link.bandwidth_ghz * ca.log(1 + snr) / math.log(2)


def _speeding(velocity: Any, w: Weights) -> Any:
    level = ca.sqrt(ca.fmax(ca.sumsqr(velocity[:2]), w.max_speed**2)) - w.max_speed
    vertical = velocity[2] - ca.fmin(ca.fmax(velocity[2], -w.max_descent), w.max_climb)
    return w.speeding * (level**2 + vertical**2)
