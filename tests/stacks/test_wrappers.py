import random
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import ioc_gym as ioc
from oracles import lqr_gain
from systems import SQUARES, box, distance, learn, make

TRUTH = [1, 0.5, 0.25]
COST = make("LQR").unwrapped.cost
VECTORS = {
    "dummy": DummyVecEnv,
    "subprocess": lambda makers: SubprocVecEnv(makers, start_method="fork"),
    "sync": gym.vector.SyncVectorEnv,
    "async": lambda makers: gym.vector.AsyncVectorEnv(makers, context="fork"),
}


class Repeating(gym.Wrapper):
    def step(self, action):
        return [self.env.step(action) for _ in range(2)][-1]


class Skipping(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.lock = threading.Lock()

    def step(self, action):
        with self.lock:
            self.unwrapped.step(action)
        return self.env.step(action)


class Lagging(gym.Wrapper):
    held = np.zeros(1)

    def step(self, action):
        action, self.held = self.held, action
        return self.env.step(action)


class Slipping(gym.Wrapper):
    def step(self, action):
        return self.env.step(action * (self.np_random.uniform() > 0.05))


class Blurring(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation + 0.01 * self.np_random.normal(size=2), *rest


class Saturating(gym.ObservationWrapper):
    def observation(self, observation):
        return observation.clip(-10, 10)


class Shuffling(gym.ObservationWrapper):
    def observation(self, observation):
        return 3 * observation[::-1] + 1


class Counting(gym.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        self.unwrapped.was_stepped = True
        return self.env.step(action)


class Biased(gym.ObservationWrapper):
    def reset(self, **options):
        self.bias = self.np_random.normal(size=2)
        return super().reset(**options)

    def observation(self, observation):
        return observation + self.bias


class ForgettingReset(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return 2 * observation, *rest


class Sticking(gym.ActionWrapper):
    def action(self, action):
        return action * (abs(action) > 0.02)


class Amplifying(gym.Wrapper):
    """It works in place, reads the spec, and leaves the bounds as they were."""

    def step(self, action):
        self.limit = self.spec.max_episode_steps
        action *= 500
        return self.env.step(action)


class Keying(gym.ObservationWrapper):
    def __init__(self, env, key):
        super().__init__(env)
        self.key, self.flat = key, gym.spaces.flatten_space(env.observation_space)
        self.observation_space = gym.spaces.Dict({key: self.flat})

    def observation(self, observation):
        return {self.key: gym.spaces.flatten(self.env.observation_space, observation)}


def single_precision(env):
    env = gym.Wrapper(env)
    env.observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float32)
    return env


def rescaled(env):
    return wrappers.RescaleAction(env, -1, 1)


@pytest.mark.parametrize(
    "wrapper",
    [Repeating, Skipping, Lagging, Slipping, Blurring, Saturating, wrappers.NormalizeObservation],
)
def test_what_cannot_be_undone_is_refused_by_its_behaviour(wrapper):
    with pytest.raises(ioc.InputError, match=wrapper.__name__):
        ioc.LearnedReward(wrapper(make("LQR")), COST)


@pytest.mark.parametrize("vector", VECTORS)
def test_every_copy_is_examined_wherever_it_runs(vector):
    for wrapper in (Repeating, Shuffling):
        venv = VECTORS[vector]([lambda: make("LQR"), lambda w=wrapper: w(make("LQR"))])
        with pytest.raises(ioc.InputError, match=wrapper.__name__):
            ioc.model_of(venv)
        venv.reset()
        venv.close()


@pytest.mark.parametrize("wrapper", [Biased, ForgettingReset, Sticking])
def test_what_shows_only_at_resets_or_near_zero_is_noticed(wrapper):
    with pytest.warns(UserWarning, match=f"{wrapper.__name__} cannot be undone"):
        assert not ioc.model_of(wrapper(make("LQR"))).starts_anywhere
    with pytest.raises(ioc.InputError, match=wrapper.__name__):
        ioc.LearnedReward(wrapper(make("LQR")), COST)


def test_vector_wrappers():
    class Squaring(VecEnvWrapper):
        def reset(self):
            return self.venv.reset() ** 2

        def step_wait(self):
            observations, *rest = self.venv.step_wait()
            self.states = self.venv.get_attr("state")
            return observations**2, *rest

    venv = make_vec_env(lambda: make("LQR"), 2)
    altered = {"Squaring": VecMonitor(Squaring(venv)), "VecFrameStack": VecFrameStack(venv, 2)}
    if hasattr(wrappers, "vector"):
        envs = gym.make_vec("ioc_gym/LQR-v0", 2)
        altered["NormalizeObservation"] = wrappers.vector.NormalizeObservation(envs)
        actions = ioc.model_of(wrappers.vector.RescaleAction(envs, -1, 1)).view.actions
        assert actions.inward(np.ones((1, 1))) == pytest.approx(100)
    for name, env in altered.items():
        with pytest.raises(ioc.InputError, match=name):
            ioc.model_of(env)


def test_watching_wrappers_are_let_through_and_see_nothing(tmp_path):
    assert not ioc.model_of(wrappers.ClipAction(make("LQR"))).view
    counting = Counting(make("LQR"))
    env = Monitor(wrappers.TransformReward(counting, abs), str(tmp_path / "log"))
    log = (tmp_path / "log.monitor.csv").read_text()
    assert not ioc.model_of(env).view
    assert ioc.check_model(COST.model, env, steps=300).agrees
    assert (counting.steps, hasattr(env.unwrapped, "was_stepped")) == (0, False)
    assert (tmp_path / "log.monitor.csv").read_text() == log


@pytest.mark.parametrize("logged", ["inside", "outside"])
@pytest.mark.parametrize("wrap", [rescaled, Shuffling, lambda env: Shuffling(rescaled(env))])
def test_a_wrapper_that_can_be_undone_is_worked_through(wrap, logged):
    env, plain = wrap(make("LQR", noise=0)), make("LQR", noise=0)
    demos = ioc.demonstrate(env if logged == "outside" else plain, 16, 4, 0)
    learner = ioc.CostLearner(demonstrations=demos, venv=env, rng=0)
    fit = learner.train()
    assert (distance(fit, TRUTH) < 1e-5, fit.verdict) == (True, "good")
    rewarded = ioc.LearnedReward(env, fit.cost)
    observation, state = rewarded.reset(seed=0)[0], plain.reset(seed=0)[0]
    _, reward, _, _, info = rewarded.step(learner.policy.predict(observation)[0])
    best = plain.step(-lqr_gain(TRUTH) @ state)[1]
    assert info["original_env_rew"] == pytest.approx(best, rel=1e-4)
    assert reward * np.linalg.norm(TRUTH) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    "wrap",
    [
        Amplifying,
        lambda env: Keying(Keying(env, "a"), "b"),
        lambda env: wrappers.FlattenObservation(Keying(single_precision(env), "a")),
        getattr(wrappers, "Autoreset", None) or wrappers.AutoResetWrapper,
    ],
    ids=["in place", "renamed keys", "there and back", "autoreset"],
)
def test_the_true_cost_gives_the_true_reward(wrap):
    env = ioc.LearnedReward(wrap(make("LQR", max_episode_steps=3)), COST)
    env.reset(seed=0)
    for _ in range(5):
        _, reward, _, _, info = env.step(np.array([0.01]))
        assert reward == pytest.approx(info["original_env_rew"], rel=1e-4)


def test_a_wrapper_that_cannot_be_examined_is_pointed_out():
    class Reading(gym.Wrapper):
        def step(self, action):
            self.left = 100 - self.env._elapsed_steps
            return self.env.step(action)

    with pytest.warns(UserWarning, match="Reading.*on trust"):
        ioc.model_of(Reading(make("LQR")))


def test_the_global_generators_are_left_alone():
    class Drawing(gym.Wrapper):
        def step(self, action):
            self.drawn = random.random(), torch.rand(1)
            return self.env.step(action)

    before = random.getstate(), torch.get_rng_state().tolist()
    ioc.model_of(Drawing(make("LQR")))
    assert (random.getstate(), torch.get_rng_state().tolist()) == before


def test_flattened_dicts():
    space = gym.spaces.Dict({"v": box(1), "x": box(1)})
    model = ioc.Model(
        COST.model.step, box(2), box(1, 100), state_names=["p", "v"], action_names=["u"],
        to_state=lambda o: np.concatenate([o["x"], o["v"]], axis=-1),
        to_observation=lambda x: {"x": x[..., :1], "v": x[..., 1:]}, observation_space=space,
    )  # fmt: skip
    env = wrappers.FlattenObservation(ioc.ModelEnv(model, ioc.Cost(model, SQUARES, TRUTH, 0.99)))
    demos = ioc.demonstrate(env, 16, 4, 0)
    learner = ioc.CostLearner(demonstrations=demos, venv=env, rng=0)
    assert distance(learner.train(), TRUTH) < 1e-5
    np.testing.assert_allclose(learner.policy.predict(demos.observations)[0], demos.actions, 1e-4)


def test_a_policy_follows_the_statistics_of_vec_normalize():
    venv = VecNormalize(make_vec_env(lambda: make("LQR"), 3, seed=0))
    learner = ioc.CostLearner(demonstrations=ioc.demonstrate(venv, 16, 4, 0), venv=venv, rng=0)
    learner.train()
    observations = venv.reset()
    for _ in range(5):
        actions = learner.policy.predict(observations)[0]
        np.testing.assert_allclose(actions, -venv.get_original_obs() @ lqr_gain(TRUTH).T, atol=1e-4)
        observations = venv.step(actions)[0]


@pytest.mark.parametrize("vector", VECTORS)
def test_a_live_environment_is_read_as_it_is_and_left_so(vector):
    class Tank(gym.Env, gym.utils.EzPickle):
        observation_space = action_space = box(1, 9)

        def __init__(self):
            gym.utils.EzPickle.__init__(self)
            self.leak, self.lock, self.shown = 0.2, threading.Lock(), lambda level: level

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.level = self.np_random.uniform(1, 2, 1)
            return self.shown(self.level), {}

        def step(self, action):
            self.level = (1 - self.leak) * self.level + action
            return self.level, 0.0, False, False, {}

    def leaky():
        (env := Tank()).leak = 0.5
        return env

    def model(env):
        return ioc.Model(lambda x, a: (1 - env.leak) * x + a, box(1, 9), box(1, 9))

    squares = {"x": "x0**2", "u": "a0**2"}
    ioc.register_model(Tank, model, features=squares, discount=0.9, weights=[1, 1])
    venv = VECTORS[vector]([leaky] * 2)
    seen = venv.reset()
    assert ioc.model_of(venv).step([1], [0]) == 0.5
    assert distance(learn(ioc.demonstrate(venv, 8, 3, 0), venv), [1, 1]) < 1e-5
    assert ioc.check_model(ioc.model_of(venv), venv, steps=50).agrees
    seen = seen[0] if isinstance(seen, tuple) else seen
    np.testing.assert_allclose(venv.step(np.zeros((2, 1)))[0], seen / 2)
    venv.close()


def test_copies_with_other_dynamics_are_pointed_out():
    with pytest.warns(UserWarning, match="differ in their dynamics"):
        ioc.model_of(DummyVecEnv([lambda: make("LQR"), lambda: make("LQR", mass=2.0)]))
