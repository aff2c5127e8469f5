import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import ioc_gym as ioc
from ioc_gym.control.batch import solve_box_qp
from ioc_gym.control.controllers.receding import RecedingHorizon
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.planner import plan
from ioc_gym.control.riccati import LinearQuadratic
from ioc_gym.control.selection import OptimalControl
from ioc_gym.problem.cost import altered
from ioc_gym.wsos.basis import Region
from oracles import Ipopt, lqr_gain, multiplicative_gain, pendulum_ipopt
from systems import NAMES, SQUARES, box, linear_model, make, multiplicative_model

STATES = np.random.default_rng(0).uniform(-1, 1, (12, 2))
REGION = Region(np.array([-1.0, -2, -3]), np.array([2.0, 1, 5]))


def first_actions(cost, states, horizon=64):
    return plan(cost, states, horizon).actions[0].T


@given(st.integers(1, 4), st.integers(0, 2**31))
def test_box_qp_matches_bounded_least_squares(size, seed):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(size + 3, size)), 3 * rng.normal(size=size + 3)
    low, high = -rng.uniform(0, 1, size), rng.uniform(0, 1, size)
    arguments = (array[..., None] for array in (root.T @ root, -root.T @ target, low, high))
    expected = optimize.lsq_linear(root, target, (low, high), method="bvls").x
    np.testing.assert_allclose(solve_box_qp(*arguments)[0][:, 0], expected, atol=1e-9)


@given(st.lists(st.floats(0.01, 1), min_size=3, max_size=3), st.sampled_from([0.5, 0.99, 1]))
def test_riccati_matches_scipy(weights, discount):
    cost = ioc.Cost(linear_model(), SQUARES, weights, discount)
    policy = LinearQuadratic.detect(cost, REGION).solve(cost.vector)
    np.testing.assert_allclose(policy(STATES), -STATES @ lqr_gain(weights, discount).T, atol=1e-7)


def test_riccati_accounts_for_noise_that_scales_with_the_action():
    cost = ioc.Cost(multiplicative_model(1.0), SQUARES, [1, 0.5, 0.1], 0.95)
    system = LinearQuadratic.detect(cost, REGION)
    policy = system.solve(cost.vector)
    gain = multiplicative_gain(cost.vector, 1.0, 0.95)
    np.testing.assert_allclose(policy(STATES), -STATES @ gain.T, atol=1e-8)
    nudged = system.solve(cost.vector + np.array([0, 1e-6, 0]))
    slope = (nudged(STATES) - policy(STATES)) / 1e-6
    np.testing.assert_allclose(policy.jacobian(STATES)[..., 1], slope, atol=1e-4)


def test_nonlinear_systems_are_not_taken_for_linear():
    assert LinearQuadratic.detect(make("InvertedPendulum").unwrapped.cost, REGION) is None
    quartic = ioc.Cost(linear_model(), {"f": "p**2 + 1e-6 * p**4"}, [1], 0.9)
    assert LinearQuadratic.detect(quartic, REGION) is None


def test_planner_matches_riccati():
    cost = ioc.Cost(linear_model(), SQUARES, [1, 0.5, 0.25], 0.99)
    expected = -STATES @ lqr_gain(cost.vector).T
    np.testing.assert_allclose(first_actions(cost, STATES, 128), expected, atol=1e-7)


@pytest.mark.parametrize("limit", [50.0, 0.25])
def test_planner_matches_ipopt_on_the_pendulum(limit):
    actions = first_actions(make("InvertedPendulum", max_action=limit).unwrapped.cost, STATES)
    np.testing.assert_allclose(actions, pendulum_ipopt(limit)(STATES), atol=1e-6)
    assert (np.abs(actions) == limit).any() == (limit < 1)


def test_planner_matches_ipopt_with_two_saturating_actions_and_other_features():
    def rates(p, v, u, r, lib):
        return [p + 0.1 * (v + 0.3 * r), v + 0.1 * (lib.sin(p) + u * (1 + 0.2 * lib.cos(v)) + r)]

    def step(x, a):
        return np.stack(rates(*x.T, *np.clip(a, -0.8, 0.8).T, np), axis=-1)

    import casadi as ca

    model = ioc.Model(step, box(2), box(2, 0.8))
    features = {"s": "log(cosh(2 * x0)) + x1**4", "e": "a0**2 + a0 * a1 + a1**2"}
    oracle = Ipopt(
        lambda x, a: rates(x[0], x[1], a[0], a[1], ca),
        lambda x, a: ca.log(ca.cosh(2 * x[0])) + x[1] ** 4 + 0.2 * (a.T @ a + a[0] * a[1]),
        2, [-0.8] * 2, [0.8] * 2, 0.95, 40,
    )  # fmt: skip
    actions = first_actions(ioc.Cost(model, features, [1, 0.2], 0.95), STATES, 40)
    assert 0 < (np.abs(actions) == 0.8).mean() < 1
    np.testing.assert_allclose(actions, oracle(STATES), atol=1e-5)


@pytest.mark.parametrize("limit", [50.0, 0.25])
def test_warm_starts_give_the_cold_answer_across_resets(limit):
    cost = make("InvertedPendulum", max_action=limit, noise=0.01).unwrapped.cost
    controller, states, rng = RecedingHorizon(cost), STATES[:3].copy(), np.random.default_rng(0)
    for t in range(6):
        if t == 3:
            states[1] = STATES[7]
        actions = controller(states)
        np.testing.assert_allclose(actions, first_actions(cost, states), atol=1e-5)
        states = cost.model.sample(states, actions, rng)


def test_the_lqr_expert_is_riccati_until_it_saturates():
    demos = ioc.demonstrate(make("LQR"), episodes=8, steps=3, rng=0)
    assert demos.episode_lengths.tolist() == [3] * 8
    expected = -demos.observations @ lqr_gain([1, 0.5, 0.25]).T
    np.testing.assert_allclose(demos.actions, expected, atol=1e-8)
    env = make("LQR", max_action=1.0)
    tight = ioc.demonstrate(env, episodes=16, steps=1, rng=0)
    planned = first_actions(env.unwrapped.cost, tight.observations)
    np.testing.assert_allclose(tight.actions, planned, atol=1e-3)


def test_a_seed_fixes_the_demonstrations():
    first, again, other = (ioc.demonstrate("ioc_gym/LQR-v0", 4, 3, rng) for rng in (1, 1, 2))
    np.testing.assert_array_equal(first.final_observations, again.final_observations)
    assert not np.array_equal(first.observations, other.observations)


def test_a_finite_horizon_in_closed_form_matches_the_planner():
    cost = altered(ioc.Cost(linear_model(), SQUARES, [1, 0.5, 0.25], 0.95), horizon=7)
    system = LinearQuadratic.detect(cost, REGION)
    policy, nudged = (system.solve(cost.vector + np.array([h, 0, 0])) for h in (0, 1e-6))
    np.testing.assert_allclose(policy(STATES), first_actions(cost, STATES, 7), atol=1e-7)
    slope = (nudged(STATES) - policy(STATES)) / 1e-6
    np.testing.assert_allclose(policy.jacobian(STATES)[..., 0], slope, atol=1e-4)


@pytest.mark.parametrize("limit", [1.5, 40])
def test_a_penalty_beyond_the_checked_box_is_kept(limit):
    space = gym.spaces.Box(-np.array([np.inf, limit]), np.array([np.inf, limit]), dtype=np.float64)
    model = ioc.Model(linear_model().step, space, box(1), **NAMES)
    features = SQUARES | {"limit": f"max(abs(v) - {limit}, 0)**2"}
    cost, far = (
        ioc.Cost(model, features, [1, 0.1, 0.1, 1e3], 0.95),
        np.array([[10 * limit, -limit]]),
    )
    controller = OptimalControl(ControlTask(cost, STATES, STATES[:, :1])).controller()
    np.testing.assert_allclose(controller(far), first_actions(cost, far), atol=1e-6)
