import re

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.models.envs import workers
from ioc_gym.models.registry import true_cost
from systems import NAMES, SQUARES, box, learn, make, worst_error


class Puck(gym.Env):
    """Someone else's environment, with dict observations and a speed limit."""

    observation_space = gym.spaces.Dict({"where": box(1), "speed": box(1)})
    action_space = box(1, 3)

    def __init__(self, drag=0.1):
        self.drag = drag

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.p, self.v = self.np_random.uniform(-1, 1, 2)
        return self.observe(), {}

    def step(self, action):
        self.p += 0.1 * self.v
        self.v = np.clip(self.v + 0.1 * (action[0] - self.drag * self.v), -6, 6)
        return self.observe(), 0.0, False, False, {}

    def observe(self):
        return {"where": np.array([self.p]), "speed": np.array([self.v])}


def puck_model(drag, limit=6, dt=0.1):
    def step(x, a):
        p, v = x[..., 0], x[..., 1]
        return np.stack([p + dt * v, np.clip(v + dt * (a[..., 0] - drag * v), -limit, limit)], -1)

    return ioc.Model(
        step, box(2), box(1, 3), **NAMES,
        to_state=lambda o: np.concatenate([o["where"], o["speed"]], axis=-1),
        to_observation=lambda x: {"where": x[..., :1], "speed": x[..., 1:]},
        observation_space=Puck.observation_space,
    )  # fmt: skip


def test_a_registered_model_with_dict_observations_works_end_to_end(tmp_path):
    ioc.register_model(
        Puck, lambda env: puck_model(env.drag), features=SQUARES, discount=0.9, weights=(3, 1, 1)
    )
    env = Puck(drag=0.7)
    ioc.demonstrate(env, 20, 5, 0).save(tmp_path / "demos.npz")
    demos = ioc.load_demonstrations(tmp_path / "demos.npz")
    learner = ioc.CostLearner(demonstrations=demos, venv=env, rng=0)
    fit = learner.train()
    assert worst_error(fit, (3, 1, 1)) < 1e-4
    first = {key: rows[0] for key, rows in demos.observations.items()}
    np.testing.assert_allclose(learner.policy.predict(first)[0], demos.actions[0], atol=1e-4)
    rewarded = ioc.LearnedReward(env, fit.cost)
    rewarded.reset(seed=0)
    assert rewarded.step(np.ones(1))[1] < 0

    steps = [{key: rows[t] for key, rows in demos.observations.items()} for t in range(100)]
    episodes = [(steps[t : t + 5], demos.actions[t : t + 5]) for t in range(0, 100, 5)]
    assert worst_error(learn(episodes, env), (3, 1, 1)) < 1e-4


@pytest.mark.parametrize(
    "name",
    [
        *(n for n in gym.registry if n.startswith("ioc_gym/")),
        "Pendulum-v1",
        "MountainCarContinuous-v0",
    ],
)
def test_shipped_models_pass_the_check(name):
    check = ioc.check_model(true_cost(name).model, name, steps=400)
    assert check.agrees, str(check)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (puck_model(drag=0.2), "'v' is off by"),
        (puck_model(drag=0.1, dt=0.2), "0.5 times as fast"),
        (puck_model(drag=0.1, limit=np.inf), r"v = -?6.*where 'v' is off"),
    ],
    ids=["parameter", "time step", "missing limit"],
)
def test_the_check_says_where_a_model_departs(model, message):
    assert ioc.check_model(puck_model(drag=0.1), Puck())
    check = ioc.check_model(model, Puck())
    assert not check.agrees
    assert re.search(message, str(check))


def test_the_check_sees_noise_that_the_model_lacks():
    quiet, noisy = (make("LQR", noise=noise) for noise in (0, 0.5))
    assert "has no noise" in str(ioc.check_model(ioc.model_of(quiet), noisy, steps=400))


class Echo(gym.Env):
    """It shows a random number, which the expert repeats."""

    def __init__(self):
        self.observation_space, self.action_space = (gym.spaces.Box(0, 1, (1,)) for _ in range(2))

    def reset(self, *, seed=None, options=None):
        self.state = self.observation_space.sample()
        return self.state, {}

    def step(self, action):
        return self.reset()[0], 0.0, False, False, {}


@pytest.fixture
def _one_core(monkeypatch):
    """Workers would take longer to start than these copies take to step."""
    monkeypatch.setattr(workers, "cores", lambda: 1)


@pytest.mark.once
@pytest.mark.usefixtures("_one_core")
def test_a_stochastic_environment_gives_a_controller_and_says_what_its_cost_cannot_hold():
    env, seen = gym.wrappers.TimeLimit(Echo(), 50), np.random.default_rng(0).random((8, 51, 1))
    with pytest.warns(UserWarning, match="Echo has no fast model"):
        learner = ioc.CostLearner(demonstrations=(seen, seen[:, :-1]), venv=env, budget=0.01, rng=0)
    fit = learner.train()
    assert (fit.verdict, fit.warnings[0][:25]) == ("poor", "Nothing that was looked a")
    assert np.abs(learner.policy.predict(seen[0])[0] - seen[0]).mean() < 0.05
    assert ioc.check_model(fit.cost.model, env, steps=100).agrees
