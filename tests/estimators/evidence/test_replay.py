import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.estimators.evidence.correction import correct_weights, look_further
from ioc_gym.estimators.evidence.replay import replay
from ioc_gym.estimators.problem import Problem
from ioc_gym.models.registry import true_cost
from public_systems import pendulum_return
from systems import episodes_of, learn, make

HANGING = np.array([[-1.0, 0, 0]])


def attempt(env, demos, weights, explore=True, **task):
    cost = true_cost(env).with_weights(weights)
    samples = to_samples(ioc.Demonstrations.of(demos), cost.model)[0]
    problem = Problem(cost, samples, np.zeros(len(weights), bool), np.random.default_rng(0))
    control = OptimalControl(ControlTask(cost, samples.states, samples.actions, **task))
    return problem, replay(problem, control, 1e8, explore)


def swing_ups(angles):
    """Episodes of an energy-pumping rule with a linear catch, which minimises no cost of ours."""

    def policy(x):
        angle, spin = x.T
        energy = spin**2 / 2 + 15 * (np.cos(angle) - 1)
        pump = -energy * np.where(spin < 0, -1, 1)
        return np.clip(np.where(np.abs(angle) < 0.4, -12 * angle - 3 * spin, pump), -2, 2)[:, None]

    starts = np.c_[angles, np.zeros(len(angles))]
    return episodes_of(policy, ioc.model_of("Pendulum-v1").step, starts, 150)


def test_the_experts_own_cost_repeats_it_exactly_under_process_noise():
    env = make("LQR", noise=0.2)
    outcome = attempt(env, ioc.demonstrate(env, 6, 30, 0), [1, 0.5, 0.25])[1]
    np.testing.assert_allclose(outcome.own.states, outcome.expert.states, atol=1e-7)
    assert outcome.mismatch < 1e-6


def test_totals_are_those_of_a_plain_simulation():
    env = make("LQR", noise=0)
    demos, cost = ioc.demonstrate(env, 5, 20, 0), true_cost(env)
    found = attempt(env, demos, [9, 1, 1])[1]
    states, actions = episodes_of(
        found.control.controller(), cost.model.step, demos.observations[::20], 20
    )
    expected = cost.features(states[:, :-1], actions).sum(axis=(0, 1))
    np.testing.assert_allclose(found.totals[1], expected)


@pytest.mark.parametrize("allowance", [1e8, 1e9])
def test_rollouts_correct_a_cost_under_which_hanging_is_cheapest(allowance):
    problem, first = attempt("Pendulum-v1", swing_ups([3.1, -2.5, 2, 0.1, -3]), [1, 3, 0.01])
    assert not first.repeats
    assert correct_weights(problem, first, allowance).repeats


def test_easy_starts_hide_a_failure_that_other_starts_show():
    demos, weights = swing_ups([0.1, -0.2, 0.3, -0.1, 0.7]), [1, 1.6, 0.01]
    problem, first = attempt("Pendulum-v1", demos, weights)
    assert first.repeats
    assert first.stranded.any()
    assert not correct_weights(problem, first, 1e8).stranded.any()


@pytest.mark.parametrize("seed", range(3))
def test_five_episodes_of_a_rule_give_a_controller_that_swings_up(seed):
    demos = swing_ups(np.random.default_rng(seed).uniform(-1.5, 1.5, 5))
    learner = ioc.CostLearner(demonstrations=demos, venv="Pendulum-v1", rng=0)
    assert learner.train().verdict == "approximate"
    assert pendulum_return(learner.policy, HANGING) > -450  # Staying down returns -1974.


def test_a_task_that_no_weights_repeat_is_poor():
    features = {"spin": "omega**2", "effort": "u**2"}
    fit = learn(swing_ups([3.1, -2.5, 2, 1, -3]), gym.make("Pendulum-v1"), features=features)
    assert fit.verdict == "poor"


def test_plans_that_are_too_short_are_lengthened():
    env = make("CartPole", noise=0)
    problem, first = attempt(
        env, ioc.demonstrate(env, 4, 60, 0), true_cost(env).vector, False, horizon=4
    )
    assert not first.repeats
    assert look_further(problem, first, 1e8).repeats


def test_the_plot_shows_both_sets_of_trajectories(tmp_path):
    fit = learn(ioc.demonstrate(env := make("LQR"), 3, 30, 0), env)
    axes = next(a for a in fit.plot(tmp_path / "fit.png").axes if a.get_title() == "Replay: p")
    assert [line.get_label() for line in axes.lines] == ["expert"] * 3 + ["controller"] * 3
