import dataclasses

import numpy as np
import pytest

from ioc_gym.benchmarks.methods import METHODS, NEED_IMITATION
from ioc_gym.benchmarks.rewards import Products
from ioc_gym.benchmarks.scenario import Scenario
from ioc_gym.benchmarks.tasks import QUICK, TASKS, Condition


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
    sizes = dataclasses.replace(QUICK, rl_steps=1500, adversarial_steps=4096)
    scenario = Scenario(TASKS["LQR"], 0, sizes)
    learnt = Products.of(METHODS[method](scenario.trial(Condition())))
    results = learnt.policy, scenario.cost
    ours, best = (scenario.test(scenario.controllers(each), Condition())[0] for each in results)
    assert np.mean(ours) < bound * np.mean(best)
    assert (learnt.reward is not None) == (method == "airl")
    if method == "airl":
        assert 0 < scenario.retraining.distances(learnt.reward)[""] < 1
    assert not list(tmp_path.iterdir())
