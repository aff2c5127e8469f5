import pickle
import threading
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ioc_gym as ioc
from ioc_gym.errors import ModelWarning
from pucks import HARD, SIMPLE, Glider, Puck
from systems import box


def model_and_warnings(env):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return ioc.model_of(env), [str(w.message) for w in caught if w.category is ModelWarning]


def predicts(model, env):
    """By a loop of the test's own, with other seeds and actions than the verification's."""
    rng, seen = np.random.default_rng(5), env.reset(seed=77)[0]
    for action in rng.uniform(-0.6, 1, (200, 2)).astype(np.float32):
        expected = model.step(model.to_state(seen), action)
        seen, _, ended, _, _ = env.step(action.copy())
        own, real = (
            gym.spaces.flatten(env.observation_space, o)
            for o in (model.to_observation(expected), seen)
        )
        if not np.allclose(own, real, atol=1e-5) or ended != model.is_terminal(expected):
            return False
        seen = env.reset()[0] if ended else seen
    return True


@pytest.mark.parametrize("quirk", SIMPLE)
def test_a_simple_quirk_keeps_the_fast_model(quirk):
    model, warned = model_and_warnings(env := Puck([quirk]))
    assert (model.starts_anywhere, warned, env.log) == (True, [], [])
    assert predicts(model, env)


@pytest.mark.parametrize("quirk", HARD)
def test_a_hard_quirk_gets_copies_and_a_warning(quirk):
    model, (warning,) = model_and_warnings(env := Puck([quirk]))
    assert not model.starts_anywhere
    assert "has no fast model: " in warning
    assert model.n_states == env.observation_space.shape[0]
    assert model.state_names[:2] == ("east", "north")
    assert ioc.check_model(model, env, steps=100).agrees


@settings(max_examples=20)
@given(st.sets(st.sampled_from(SIMPLE * 3 + HARD), max_size=4), st.floats(0.2, 0.9))
def test_any_subclass_has_a_model_that_agrees_or_else_copies(quirks, size):
    model, warned = model_and_warnings(env := Puck(quirks, size))
    assert bool(warned) != model.starts_anywhere
    assert (
        predicts(model, env) if model.starts_anywhere else ioc.check_model(model, env, 100).agrees
    )


@pytest.mark.parametrize("quirks", [["other_units"], ["goal"]])
def test_the_check_notices_other_physics_under_either_kind_of_model(quirks):
    model, strong = model_and_warnings(Puck(quirks))[0], Puck(quirks)
    strong.model.actuator_gear[:] *= 2
    assert not ioc.check_model(model, strong, steps=200).agrees


def test_the_check_notices_a_column_that_the_state_drops():
    fast = ioc.model_of(Puck())
    model = ioc.Model(
        fast.step,
        box(4),
        fast.action_space,
        to_state=lambda seen: seen[..., :4],
        to_observation=lambda x: np.concatenate([x, 0 * x[..., :2]], axis=-1),
        observation_space=box(6),
    )
    assert "does not give column" in str(ioc.check_model(model, Puck(["goal"]), steps=200))


class Counted(gym.Env):
    observation_space = action_space = box(1, 9)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.age, self.state = 0, self.np_random.uniform(-1, 1, 1)
        return self.state.copy(), {}

    def step(self, action):
        self.age, self.state = self.age + 1, 0.5 * self.state + 0.1 * action
        return self.state.copy(), 0.0, self.age == self.last, False, {}


@pytest.mark.parametrize(("last", "fast"), [(None, True), (50, False)])
def test_a_plain_state_is_used_only_if_it_is_the_whole_state(last, fast):
    (env := Counted()).last = last
    assert model_and_warnings(env)[0].starts_anywhere == fast


class Session:
    """Like a handle on a physics server, which any copy would close."""

    def __init__(self):
        self.open = [True]

    def __deepcopy__(self, memo):
        (other := Session()).open = self.open
        return other

    def __del__(self):
        self.open[0] = False


class Connected(Glider):
    def __init__(self, log):
        super().__init__()
        self._log, self.session, self.lock = log, Session(), threading.Lock()

    def step(self, action):
        with self.lock:
            self._log.write("step")
        return super().step(action)


def test_an_environment_with_handles_is_built_again_with_its_settings_and_left_alone(tmp_path):
    class Rebuilt(Connected):
        def __init__(self):
            super().__init__(open(tmp_path / str(len(list(tmp_path.iterdir()))), "w"))  # noqa: SIM115

    env = Rebuilt()
    env.thrust = 0.7
    env.reset(seed=0)
    before = pickle.dumps((env.height, env.np_random))
    model = model_and_warnings(env)[0]
    assert ioc.check_model(model, env, steps=50).agrees
    assert ioc.check_model(model, Glider(0.7), steps=50).agrees
    assert not ioc.check_model(model, Glider(), steps=50).agrees
    assert (env.session.open, env._log.tell()) == ([True], 0)
    assert pickle.dumps((env.height, env.np_random)) == before


def test_where_neither_model_can_be_had_the_error_says_what_to_pass(tmp_path):
    with (
        open(tmp_path / "log", "w") as log,
        pytest.raises(ioc.InputError, match=r"gym.make.*model="),
    ):
        ioc.model_of(Connected(log))
    (camera := Glider()).observation_space = gym.spaces.Box(0, 255, (64, 64, 3), np.uint8)
    with pytest.raises(ioc.InputError, match=r"12,288 numbers.*Add a wrapper"):
        ioc.model_of(camera)


def test_a_column_without_width_passes_through_a_wrapper():
    class Padded(Glider):
        observation_space = gym.spaces.Box(
            np.array([-9.0, 0, -9]), np.array([9.0, 0, 9]), dtype=float
        )

    class Passing(gym.Wrapper):
        def step(self, action):
            return self.env.step(action)

    model = ioc.Model(lambda x, a: x, box(3), box(1, 1))
    ioc.register_model(Padded, model)
    assert not ioc.model_of(Passing(Padded())).view
