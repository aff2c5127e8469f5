import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import ioc_gym as ioc
from ioc_gym.control.planner import plan
from ioc_gym.control.sensitivity import Sensitivity
from ioc_gym.estimators.evidence.regression import _least_squares
from oracles import cart_pole_ipopt, pendulum_ipopt, quadrotor_ipopt, spline_expert
from systems import (
    LINEAR,
    box,
    distance,
    learn,
    linear_model,
    lqr_samples,
    make,
    unit,
    worst_error,
)

TRUTH = [1, 0.5, 0.25]


def test_sensitivity_matches_solving_again():
    cost = make("PlanarQuadrotor", max_action=1.0).unwrapped.cost
    states = np.random.default_rng(0).uniform(-0.4, 0.4, (8, 6))
    plans, direction = plan(cost, states, 30), np.linspace(-1, 1, 7)
    ahead, behind = (
        plan(cost.with_weights(cost.vector + h * direction), states, 30) for h in (1e-3, -1e-3)
    )
    expected = (ahead.actions[0] - behind.actions[0]).T / 2e-3
    assert (np.abs(plans.actions) == 1).any()
    np.testing.assert_allclose(
        Sensitivity(cost, plans).by_weights() @ direction, expected, atol=1e-4
    )


@given(st.integers(0, 2**31))
def test_the_constrained_step_matches_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    root, target, floor = rng.normal(size=(6, 3)), rng.normal(size=6), -rng.uniform(0, 0.3, 3)
    expected = optimize.lsq_linear(root, target, (floor, np.inf), method="bvls").x
    step = _least_squares(root.T @ root, root.T @ target, np.eye(3), floor)
    np.testing.assert_allclose(step, expected, atol=1e-8)


def test_refinement_removes_the_bias_of_noisy_actions():
    demos = lqr_samples(51_200, 0, noise=0.2)
    fit, few = learn(demos, **LINEAR), learn(lqr_samples(512, 0, noise=0.2), **LINEAR)
    assert distance(fit, TRUTH) < 8e-3 < distance(learn(demos, refine=False, **LINEAR), TRUTH)
    assert fit.verdict == "good"
    # A hundred times the data must give ten times the precision.
    assert few.standard_errors["velocity"] / fit.standard_errors["velocity"] == pytest.approx(
        10, rel=0.25
    )


@pytest.mark.long
def test_intervals_cover():
    covered = []
    for seed in range(200):
        fit = learn(lqr_samples(512, seed, noise=0.2), **LINEAR)
        margins = 1.96 * np.array(list(fit.standard_errors.values()))
        covered.append(np.abs(fit.cost.vector - unit(TRUTH)) < margins)
    assert np.all((np.mean(covered, axis=0) >= 0.90) & (np.mean(covered, axis=0) <= 0.98))


def test_repeated_steps_of_an_episode_do_not_narrow_the_intervals():
    states, actions = lqr_samples(60, 0, noise=0.2)
    still = ioc.Model(
        LINEAR["model"].step, box(2), box(1), state_names=["p", "v"], action_names=["u"]
    )
    repeated = ioc.Demonstrations(states.repeat(4, axis=0), actions.repeat(4, axis=0), [4] * 60)
    once, often = (
        learn(d, **LINEAR | {"model": still, "method": "sos"})
        for d in ((states, actions), repeated)
    )
    assert often.standard_errors == pytest.approx(once.standard_errors, rel=0.1)


def test_glitches_do_not_move_the_weights():
    states, actions = lqr_samples(400, 0)
    actions[::20] = np.random.default_rng(1).uniform(-30, 30, (20, 1))
    fit = learn((states, actions), **LINEAR)
    assert worst_error(fit, TRUTH) < 1e-5
    assert "set aside as outliers" in " ".join(fit.warnings)


def test_much_noisy_data_on_a_nonlinear_system_is_all_used():
    env = make("Temperature")
    clean = ioc.demonstrate(env, 2000, 1, 0)
    states, actions = (np.tile(array, (30, 1)) for array in (clean.observations, clean.actions))
    actions += 0.2 * actions.std() * np.random.default_rng(0).normal(size=actions.shape)
    fit, part = learn((states, actions), env), learn((states[:4000], actions[:4000]), env)
    assert fit.standard_errors["effort"] < part.standard_errors["effort"] / 3
    assert abs(fit.weights["effort"] - 0.6) < 3 * fit.standard_errors["effort"]


@pytest.mark.parametrize(
    ("name", "keywords", "expert"),
    [
        ("InvertedPendulum", {"start": (-2, 2)}, lambda: pendulum_ipopt(horizon=100)),
        ("CartPole", {}, lambda: cart_pole_ipopt(110)),
        ("PlanarQuadrotor", {}, lambda: quadrotor_ipopt(45)),
    ],
    ids=["pendulum", "cart-pole", "quadrotor"],
)
def test_every_weight_within_two_percent_of_ours_and_of_ipopts_expert(name, keywords, expert):
    env = make(name, **keywords)
    truth, demos = env.unwrapped.cost.weights, ioc.demonstrate(env, 64, 2, 0)
    ours, theirs = learn(demos, env), learn((demos.observations, expert()(demos.observations)), env)
    assert worst_error(ours, truth) < 0.02
    assert worst_error(theirs, truth) < 0.02
    assert ours.verdict == theirs.verdict == "good"


@pytest.mark.parametrize(
    ("step", "std"),
    [
        (lambda x, a, w: x + 0.3 * np.sin(x) + 0.5 * a * (1 + w), 0.1),
        (lambda x, a, w: x + 0.3 * np.sin(x) + 0.5 * a * (1 + w), 0.6),
        (lambda x, a, w: x + 0.3 * np.sin(2 * x) + 0.5 * a + w, 0.1),
        (lambda x, a, w: x + 0.3 * np.sin(2 * x) + 0.5 * a + w, 0.3),
    ],
    ids=["mild action noise", "strong action noise", "mild additive", "strong additive"],
)
def test_refinement_does_no_harm_where_noise_changes_the_optimum(step, std):
    states = np.random.default_rng(0).uniform(-1, 1, 200)
    demos = states, spline_expert(step, std, (1, 0.5), 0.9, states)
    known = {
        "model": ioc.Model(step, box(1), box(1), noise=[stats.norm(0, std)]),
        "features": {"state": "x0**2", "effort": "a0**2"},
        "discount": 0.9,
    }
    refined, plain = (worst_error(learn(demos, refine=r, **known), (1, 0.5)) for r in (None, False))
    assert refined < 0.02
    assert refined <= max(plain, 1e-3)


def test_noise_alone_does_not_turn_a_penalty_negative():
    weights = [
        learn(lqr_samples(100, s, (1, 0.01, 0.25), 0.3), **LINEAR).weights for s in range(12)
    ]
    assert min(each["velocity"] for each in weights) == pytest.approx(0, abs=1e-9)


def test_a_reward_for_progress_is_found():
    features = {"advance": "exp(p / 4)", "speed": "v**2", "effort": "u**2"}
    cost = ioc.Cost(linear_model(), features, [-1, 1, 0.5], 0.9)
    states = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    demos = states, ioc.MPC(cost.model, cost).predict(states)[0]
    assert (
        worst_error(learn(demos, model=cost.model, features=features, discount=0.9), cost.weights)
        < 1e-3
    )
