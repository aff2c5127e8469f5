"""Who says when an episode ends: the environment, or a wrapper round it."""

import pickle
import random

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.errors import ModelWarning
from ioc_gym.estimators.settings import Settings
from stoves import Stove
from systems import box

pytestmark = pytest.mark.filterwarnings("ignore:.*has no fast model")


class Overruled(gym.Wrapper):
    """`rule` gives both flags, from the observation, the flag within and the episode's age."""

    def __init__(self, env, rule):
        super().__init__(env)
        self.rule = rule

    def reset(self, **keywords):
        self.age = 0
        return self.env.reset(**keywords)

    def step(self, action):
        seen, reward, ended, cut, info = self.env.step(action)
        self.age += 1
        ended, cut_here = map(bool, self.rule(seen, ended, self.age))
        return seen, reward, ended, cut or cut_here, info


class Tank(gym.Env):
    """Its state can be set, and it counts its own steps."""

    observation_space, action_space = box(1), box(1, 1)

    def __init__(self, lengths=(30,)):
        self.lengths = lengths

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = np.array([(options or {}).get("level", self.np_random.uniform(-1, 1))])
        self.left = self.np_random.choice(self.lengths)
        return self.state.copy(), {}

    def step(self, action):
        self.state, self.left = 0.9 * self.state + 0.1 * action, self.left - 1
        return self.state.copy(), 0.0, False, bool(self.left == 0), {}


def narrow(seen, ended, age):
    return ended or abs(seen[0]) > 0.5, False


def searched(env):
    """The model on which a fit with no features would run."""
    return Settings.of(env, features="auto").template.model


def idle_vector(env):
    model = ioc.model_of(env)
    return ioc.vec_env(env, ioc.Cost(model, {"time": "1"}, [1], 0.9), copies=2, seed=0)


def lengths_on(vector, steps=100):
    vector.reset()
    idle = np.zeros((2, *vector.action_space.shape), vector.action_space.dtype)
    infos = (info for _ in range(steps) for info in vector.step(idle)[3])
    return {int(info["episode"]["l"]) for info in infos if "episode" in info}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (narrow, [False, True, True]),
        (lambda seen, ended, age: (False, ended), [False, False, False]),
        (lambda seen, ended, age: (ended, False), [False, False, True]),
        (lambda seen, ended, age: (ended or age == 7, False), [False, False, True]),
    ],
)
def test_a_fast_model_ends_where_the_wrapper_says(rule, expected):
    model = searched(Overruled(gym.make("CartPole-v1"), rule))
    assert model.starts_anywhere
    assert model.is_terminal(np.c_[[0, 1, 3]] * [1.0, 0, 0, 0]).tolist() == expected


def test_such_a_model_can_be_pickled():
    model = searched(Overruled(gym.make("CartPole-v1"), narrow))
    assert pickle.loads(pickle.dumps(model)).is_terminal(np.array([1.0, 0, 0, 0]))


def test_features_of_the_users_are_weighed_on_the_model_within():
    env = gym.make("ioc_gym/LQR-v0")
    arriving = Overruled(env, lambda seen, ended, age: (np.abs(seen).max() < 0.5, False))
    fit = ioc.CostLearner(demonstrations=ioc.demonstrate(env, rng=0), venv=arriving, rng=0).train()
    assert (fit.verdict, fit.cost.model.terminates) == ("good", False)


def test_a_wrapper_that_reads_the_state_itself_loses_no_ending():
    class Arriving(gym.Wrapper):
        def step(self, action):
            seen, reward, _, cut, info = self.env.step(action)
            return seen, reward, bool(self.env.state[0] >= self.env.goal_position), cut, info

    (env := gym.make("MountainCar-v0").unwrapped).reset(seed=0)
    model = searched(Arriving(env))
    assert model.is_terminal(np.array([[0.55, 0.02], [0, 0]])).tolist() == [True, False]


def test_a_wrapper_whose_copy_fails_is_taken_on_trust():
    class Filming(gym.Wrapper):
        def step(self, action):
            self.brightness = self.env.render().mean()
            return self.env.step(action)

    with pytest.warns(UserWarning, match="taken on trust"):
        assert searched(Filming(gym.make("Pendulum-v1", render_mode="rgb_array"))).starts_anywhere


@pytest.mark.parametrize(
    "rule",
    [
        lambda seen, ended, age: (age > 5 and seen[0] > 0, False),
        lambda seen, ended, age: (seen[0] > 1.5 and random.random() < 0.5, False),
    ],
)
def test_endings_that_no_state_explains_are_announced(rule):
    with pytest.warns(ModelWarning, match="more than an observation shows"):
        assert not searched(Overruled(Tank(), rule)).terminates


def test_copies_end_where_the_wrapper_says_and_keep_the_inner_terms():
    scaled = gym.wrappers.RescaleAction(Stove(), 0.0, 1.0)
    assert ioc.model_of(scaled).terminates
    lenient = Overruled(scaled, lambda seen, ended, age: (False, ended))
    model = ioc.model_of(lenient)
    assert not model.terminates
    assert model.action_low == -1
    assert ioc.check_model(model, Overruled(Stove(), lenient.rule), steps=200).agrees


@pytest.mark.parametrize(
    ("make", "lengths"),
    [
        (Tank, {30}),
        (lambda: Tank((10, 20)), {10, 20}),
        (lambda: Overruled(Tank(), lambda seen, ended, age: (False, age == 7)), {7}),
        (lambda: Overruled(Tank(), lambda seen, ended, age: (age == 7, False)), {7}),
    ],
)
def test_vec_env_keeps_a_time_limit_that_nothing_declares(make, lengths):
    assert lengths_on(idle_vector(make())) == lengths


@pytest.mark.parametrize(
    "rule",
    [lambda seen, ended, age: (False, seen[2] > 7), lambda seen, ended, age: (seen[2] > 7, False)],
)
def test_vec_env_takes_no_ending_by_the_state_for_a_time_limit(rule):
    vector = idle_vector(Overruled(gym.make("Pendulum-v1"), rule))
    assert max(lengths_on(vector, 600)) == 200


def test_vec_env_starts_where_a_wrapper_or_its_options_say():
    class Full(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options=options or {"level": 3.0})

    vector = idle_vector(Full(Tank()))
    vector.set_options({"level": 2.0})
    assert [vector.reset().tolist() for _ in range(2)] == [[[2.0]] * 2, [[3.0]] * 2]


def test_vec_env_gives_each_copy_its_own_mask():
    class Masked(gym.Wrapper):
        def action_masks(self):
            return self.unwrapped.state > 0

    vector = idle_vector(Masked(Tank()))
    for _ in range(5):
        np.testing.assert_array_equal(vector.reset() > 0, vector.env_method("action_masks"))
