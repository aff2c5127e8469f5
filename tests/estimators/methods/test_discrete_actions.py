"""Discrete actions on continuous states."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

import ioc_gym as ioc
from ioc_gym.estimators.exam.examiner import Examiner
from mazes import balancing, played, rocking
from systems import box, episodes_of


def mean_return(env, policy, count=2):
    return played(env, lambda seen: policy.predict(seen)[0], count, seed=5)[1]


def test_a_car_leaves_the_valley_sooner_than_its_teacher(tmp_path):
    env = gym.make("MountainCar-v0")
    shown, taught = played(env, rocking, 5)
    learner = ioc.CostLearner(demonstrations=shown, venv=env, rng=0)
    fit = learner.train()
    assert (fit.method, fit.verdict) == ("entropy", "approximate")
    assert "end the episode soon" in [aim.words for aim in fit.aims]
    learner.policy.save(tmp_path / "car.npz")
    assert mean_return(env, ioc.load_policy(tmp_path / "car.npz"), 5) > taught - 5
    assert fit.plot(tmp_path / "car.png").axes


@pytest.mark.long
def test_an_expert_that_fails_late_does_not_want_to():
    """It holds the pole up, but drifts off the reference."""
    env = gym.make("CartPole-v1")
    shown, taught = played(env, lambda o: int(o @ [0, 0.3, 3, 1] > 0.15), 4)
    assert 200 < taught < 450
    learner = ioc.CostLearner(demonstrations=shown, venv=env, rng=0)
    fit = learner.train()
    assert fit.cost.alive_bonus > 0
    assert mean_return(env, learner.policy, 1) == 500


def test_a_pole_is_held_where_the_expert_held_it():
    env = gym.make("CartPole-v1")
    shown = played(env, lambda o: balancing(o - [1, 0, 0, 0]), 2)[0]
    learner = ioc.CostLearner(demonstrations=shown, venv=env, budget=0.4, rng=0)
    learner.train()
    env.unwrapped.length, env.unwrapped.polemass_length = 1.0, 0.1
    policy = learner.policy_for(env)
    ((seen, _),), total = played(env, lambda o: policy.predict(o)[0], 1)
    assert total == 500
    assert seen[-100:, 0].mean() == pytest.approx(shown[0][0][-250:, 0].mean(), abs=0.3)


def slider(pushes, space, extra=0):
    """Each coordinate of the action picks a push. Any `extra` states only decay."""

    def step(x, a):
        push = pushes[a - getattr(space, "start", 0)].sum(axis=-1, keepdims=True)
        return 0.9 * x + 0.2 * push * (np.arange(1 + extra) == 0)

    return ioc.Model(step, box(1 + extra), space)


def holding(pushes, model, columns=1):
    """Episodes that hold the first state at 1."""
    rng = np.random.default_rng(0)

    def act(x):
        wanted = np.where(x[:, :1] + 0.1 * rng.normal(size=(len(x), 1)) < 1, 1, 0)
        return np.tile(np.abs(pushes - wanted).argmin(axis=1)[:, None], columns) + model.action_low

    return episodes_of(act, model.step, rng.normal(size=(6, model.n_states)), 60)


def test_renumbering_the_actions_changes_nothing(monkeypatch):
    monkeypatch.setattr(Examiner, "examine", lambda *_: None)  # The exam changes no weight.
    fits = []
    for order, first in (([-1, 0, 1], 0), ([1, -1, 0], 4)):
        model = slider(pushes := np.array(order), spaces.Discrete(3, start=first))
        shown = holding(pushes, model)
        fit = ioc.CostLearner(demonstrations=shown, model=model, method="entropy", rng=0).train()
        uses = [fit.weights[f"a0={first + order.index(push)}"] for push in (-1, 0, 1)]
        fits.append([fit.weights["x0^2"], *uses])
    np.testing.assert_allclose(*fits, atol=0.03)


@pytest.mark.parametrize(("extra", "method"), [(0, "entropy"), (4, "rollouts"), (4, "formula")])
def test_several_choices_at_once(extra, method, tmp_path):
    model = slider(pushes := np.array([1, -1, 0]), spaces.MultiDiscrete([3, 3]), extra)
    shown = holding(pushes, model, columns=2)
    learner = ioc.CostLearner(demonstrations=shown, model=model, method=method, budget=0.08, rng=0)
    learner.train()
    learner.policy.save(tmp_path / "slider.npz")
    policy, x = ioc.load_policy(tmp_path / "slider.npz", model), np.zeros((1, 1 + extra))
    for _ in range(30):
        actions = policy.predict(x)[0]
        assert actions[0] in model.action_space
        x = model.step(x, actions)
    assert x[0, 0] == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sos"}, "needs continuous actions"),
        ({"method": "lp"}, "needs a finite system"),
        ({"horizon": 5}, "not offered for discrete"),
        ({"features": {"change": "push == prev(push)"}}, "needs continuous actions"),
    ],
)
def test_what_needs_amounts_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ioc.CostLearner(venv="CartPole-v1", **options)
