import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.benchmarks import Trial
from ioc_gym.benchmarks.cases import with_own_experts
from ioc_gym.benchmarks.methods import METHODS, NEED_IMITATION
from ioc_gym.benchmarks.products import split
from ioc_gym.benchmarks.shifts import Condition
from ioc_gym.benchmarks.tasks import QUICK


@pytest.mark.parametrize(
    ("method", "bound"),
    [
        ("network", 1.02),
        ("imitation_bc", 1.1),
        pytest.param("sac", 3, marks=pytest.mark.long),
        ("gail", 30),
        ("airl", 30),
    ],
)
def test_the_slow_methods_give_controllers(method, bound, tmp_path, monkeypatch):
    """The adversarial ones get a single round, which shows only that they run and stay sane."""
    if method in NEED_IMITATION:
        pytest.importorskip("imitation", reason="runs in .venv-imitation")
    monkeypatch.chdir(tmp_path)
    sizes = dataclasses.replace(QUICK, clone_steps=300, rl_steps=1500, adversarial_steps=4096)
    scenario = with_own_experts("LQR", None, sizes)["LQR"].scenario(0)
    policy, reward = split(METHODS[method](scenario.trial(Condition())))
    results = policy, scenario.truth
    ours, best = (scenario.test(scenario.policy(each), Condition())[0] for each in results)
    assert np.mean(ours) < bound * np.mean(best)
    assert (reward is not None) == (method == "airl")
    if method == "airl":
        assert 0 < scenario.distances(reward)[""] < 1
    assert not list(tmp_path.iterdir())


def test_imitation_clones_discrete_actions():
    """Given them as a column, it learns only their frequencies."""
    pytest.importorskip("imitation", reason="runs in .venv-imitation")
    env = gym.make("CartPole-v1")
    seen = np.random.default_rng(0).normal(size=(401, 4)).astype(np.float32) / 50
    demos = ioc.Demonstrations.of([(seen, done := 1 * (seen[:-1, 2] > 0))])
    trial = Trial(demos, env, np.random.default_rng(0), dataclasses.replace(QUICK, clone_steps=100))
    policy = METHODS["imitation_bc"](trial)
    assert np.mean(policy.predict(seen[:-1], deterministic=True)[0] == done) > 0.9
