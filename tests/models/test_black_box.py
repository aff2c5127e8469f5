"""Everything on a model that can only be reset and stepped."""

import gc
from pathlib import Path

import cloudpickle
import gymnasium as gym
import numpy as np
import psutil
import pytest
from stable_baselines3 import PPO

import ioc_gym as ioc
import pucks
from ioc_gym.models.envs import workers
from pucks import Glider, flown, pilot

pytestmark = pytest.mark.filterwarnings("ignore::ioc_gym.errors.ModelWarning")


def limited(thrust=0.2):
    return gym.wrappers.TimeLimit(Glider(thrust), 200)


@pytest.fixture(scope="module")
def one_core():
    """A glider's step is cheaper than sending it to a worker, and the results are the same."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "cores", lambda: 1)
        yield


@pytest.fixture
def _gliders_by_value():
    """Then no worker has to import their module, and MuJoCo with it."""
    cloudpickle.register_pickle_by_value(pucks)
    yield
    cloudpickle.unregister_pickle_by_value(pucks)


@pytest.fixture(scope="module")
def lander(one_core):
    learner = ioc.CostLearner(demonstrations=flown(pilot, 8), venv=limited(), budget=0.05, rng=0)
    return learner, learner.train()


def touchdowns(policy, env=None):
    """The speed at which each of a few episodes reaches the ground; NaN if it does not."""
    ends = np.array([seen[-1] for seen, _ in flown(lambda o: policy.predict(o)[0], 5, env)])
    return np.where(ends[:, 0] < 0, -ends[:, 1], np.nan)


def test_the_controller_touches_down_as_gently_as_the_expert(lander):
    learner, fit = lander
    assert (fit.method, learner.policy.model.starts_anywhere) == ("rollouts", False)
    assert touchdowns(learner.policy).max() < 0.4  # The pilot's is 0.25, and a fall's 1.


def test_a_landing_earns_more_than_a_crash_or_a_hover(lander):
    def total(policy):
        env = ioc.LearnedReward(Glider(), lander[1].cost)
        seen, earned = env.reset(seed=0)[0], 0
        for step in range(600):
            seen, reward, ended, _, _ = env.step(policy(seen))
            earned += 0.99**step * reward
            if ended:
                break
        return earned

    assert total(pilot) > max(total(lambda o: -np.ones(1)), total(lambda o: 0.5 - 2 * o[1:]))


def test_the_reward_function_pays_for_the_ending_when_it_is_told_of_one(lander):
    learner, fit = lander
    x, a, ending = np.array([[0.05, -1.0]] * 2), np.zeros((2, 1)), fit.cost.ending
    running, ended = learner.reward_net.predict(x, a, x, np.array([False, True]))
    assert running == pytest.approx(-fit.cost(x, a)[0])
    assert ended == pytest.approx(running - ending.steps * (ending.level - running))


def test_files_hold_the_ending_and_the_controller(lander, tmp_path):
    learner, fit = lander
    fit.cost.save(tmp_path / "cost.json")
    learner.policy.save(tmp_path / "policy.npz")
    assert ioc.load_cost(tmp_path / "cost.json", limited()).ending == fit.cost.ending
    loaded = ioc.load_policy(tmp_path / "policy.npz", limited())
    np.testing.assert_array_equal(touchdowns(loaded), touchdowns(learner.policy))
    assert fit.plot(tmp_path / "fit.png").axes


def test_version_3_of_a_cost_opens():
    cost = ioc.load_cost(Path(__file__).parents[1] / "fixtures/cost_v3.json")
    assert (cost.ending, cost(np.full(8, 2), [0, 0])) == ((100, 0.25), 4)


def test_the_cost_carries_to_other_physics_and_to_other_agents(lander):
    learner = lander[0]
    assert touchdowns(learner.policy_for(limited(0.12)), Glider(0.12)).max() < 0.4
    agent = learner.warm_start(PPO("MlpPolicy", limited(), device="cpu", seed=0), steps=300)
    seen = flown(pilot, 1)[0][0]
    taught, wanted = agent.predict(seen, deterministic=True)[0], learner.policy.predict(seen)[0]
    assert np.abs(taught - wanted).mean() < 0.1


def test_what_needs_more_of_a_model_says_so():
    model = ioc.model_of(Glider())
    cost = ioc.Cost(model, {"effort": "a0**2"}, [1], 0.9)
    assert not model.has_derivatives([1, 0])
    for call in (
        lambda: model.step([1, 0], [0]),
        lambda: ioc.MPC(model, cost),
        lambda: ioc.CostLearner(model=model, method="kkt"),
        lambda: ioc.Cost(model, {"jerk": "prev(a0)"}, [1], 0.9),
    ):
        with pytest.raises(ioc.InputError, match="only be reset and stepped"):
            call()


@pytest.mark.usefixtures("_gliders_by_value")
def test_workers_step_as_copies_in_this_process_do_and_then_leave(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 3)
    before, start = set(psutil.Process().children()), ioc.model_of(limited()).traits.copies
    seeds, rng = np.arange(7), np.random.default_rng(0)
    remote, envs = start(seeds), [Glider() for _ in seeds]
    np.testing.assert_array_equal(
        remote.states, [e.reset(seed=int(s))[0] for e, s in zip(envs, seeds, strict=True)]
    )
    for actions in rng.uniform(-1, 1, (5, 7, 1)):
        expected = [env.step(action)[0] for env, action in zip(envs, actions, strict=True)]
        np.testing.assert_array_equal(remote.step(actions).following, expected)
    started = [
        p for p in set(psutil.Process().children()) - before if "tracker" not in str(p.cmdline())
    ]
    assert len(started) == 3
    del remote
    gc.collect()
    assert not any(process.is_running() for process in started)


@pytest.mark.usefixtures("_gliders_by_value")
def test_a_copy_that_fails_in_a_worker_is_reported(monkeypatch):
    class Brittle(Glider):
        def step(self, action):
            if action[0] == 0.123:
                raise RuntimeError("stalled")
            return super().step(action)

    monkeypatch.setattr(workers, "cores", lambda: 2)
    copies = ioc.model_of(Brittle()).traits.copies(np.arange(6))
    with pytest.raises(ioc.InputError, match=r"Brittle failed in a worker.*stalled"):
        copies.step(np.full((6, 1), 0.123))
