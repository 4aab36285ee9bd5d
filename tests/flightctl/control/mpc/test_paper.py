"""The published formulation, against its equations written out afresh."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings

from flightctl.control.mpc import paper
from flightctl.control.mpc.planner import planner_for
from flightctl.mission.settings import Control
from tests.flightctl.control.mpc.problems import (
    CHANNEL,
    KINDS,
    SEEDS,
    assert_gradient,
    random_problem,
)

PUBLISHED_KINDS = ["cruise", "edge of view", "encounter", "inside the barrier", "speeding"]
STENCIL = 0.05 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
WAVELENGTH = 299_792_458 / 60e9


def channel_gain(p, q):
    direct, reflected = np.linalg.norm(p - q), np.linalg.norm(p - q * (1, 1, -1))
    rays = [np.exp(-2j * np.pi / WAVELENGTH * d) / d for d in (direct, reflected)]
    return rays[0] - rays[1]


def hybrid_gain(p, yaw, q):
    mechanical = np.angle(np.exp(1j * (np.arctan2(q[1] - p[1], q[0] - p[0]) - yaw)))
    electronic = min(max(mechanical, -np.pi / 3), np.pi / 3)
    sigma = np.radians(6.4) / (2 * np.sqrt(2 * np.log(2)))
    residual = np.exp(-((mechanical - electronic) ** 2) / (2 * sigma**2))
    return 16 * np.cos(electronic) ** 1.3 * residual


def surrogate(p, yaw, q):
    power = np.mean([abs(channel_gain(p + delta, q)) ** 2 for delta in STENCIL])
    gain = np.mean([hybrid_gain(p + delta, yaw, q) for delta in STENCIL])
    return 2.16 * np.log2(1 + 10 ** (CHANNEL.snr0_db / 10) * power * gain)


def published_cost(problem, controls):
    start, cost = problem.dynamics.start, 0.0
    p, v, yaw = start[:3, 0], start[:3, 1], start[3, 0]
    for k, u in enumerate(controls):
        cost += u @ np.diag([0.1, 0.1, 0.1, 0.001]) @ u
        if k > 0:
            cost += 2 * np.sum((p - problem.reference[k - 1]) ** 2)
            for q in problem.others[problem.linked, k - 1]:
                cost += 500 / (np.sum((p - q) ** 2) - 3.5**2 + 0.1)
            cost -= surrogate(p, yaw, problem.peer[k - 1])
        p, v, yaw = p + 0.1 * v + 0.005 * u[:3], v + 0.1 * u[:3], yaw + 0.1 * u[3]
    return cost


@pytest.mark.parametrize("kind", PUBLISHED_KINDS)
@settings(max_examples=10)
@given(seed=SEEDS)
def test_the_cost_is_the_published_one(kind, seed):
    problem, controls = random_problem(seed, **KINDS[kind])
    cost = paper.cost_and_gradient(problem, controls)[0]
    assert cost == pytest.approx(published_cost(problem, controls), rel=1e-7)


@pytest.mark.parametrize("kind", ["cruise", "edge of view", "other radio", "encounter", "alone"])
@settings(max_examples=10)
@given(seed=SEEDS)
def test_algorithm_1_agrees_with_finite_differences(kind, seed):
    assert_gradient(paper.cost_and_gradient, *random_problem(seed, **KINDS[kind]), 1e-6, 1e-3)


def test_its_barrier_rewards_a_violation_and_ignores_drones_off_the_ring():
    problem, controls = random_problem(0, speed=0.0, peer_at=None)

    def cost(drone, distance):
        others = np.full_like(problem.others, 1e6)
        others[drone] = (distance, 0, 10)
        return paper.cost_and_gradient(problem._replace(others=others), 0 * controls)[0] / 14

    assert cost(0, 3.5) - cost(0, 1e6) == pytest.approx(5000)
    assert cost(0, 3.4) - cost(0, 1e6) == pytest.approx(-847, abs=1)
    assert cost(2, 3.5) == cost(2, 1e6)


def test_the_setting_selects_it_and_slsqp_keeps_the_limits():
    problem, guess = random_problem(0, **KINDS["cruise"])
    problem.reference[:] += 20
    solution = planner_for(Control(formulation="paper", max_iterations=20))(problem, guess)
    assert solution.cost == pytest.approx(published_cost(problem, solution.controls))
    assert solution.cost < published_cost(problem, guess)
    assert solution.iterations <= 20
    assert (np.abs(solution.controls) <= (4, 4, 4, 1.5)).all()
    assert solution.controls[0, :2] == pytest.approx(4)


def test_the_default_formulation_does_not_load_it():
    code = (
        "import sys, flightctl.agent.agent as a, flightctl.mission.settings as s;"
        "a.planner_for(s.Control()); sys.exit('flightctl.control.mpc.paper' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
