"""Models that are learnt from transitions, and the formulas that are found on them."""

import dataclasses
import re

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym._runtime import budget
from ioc_gym.errors import ModelWarning
from ioc_gym.estimators.learnt.kernel import KernelRegression
from ioc_gym.estimators.learnt.series import Series
from stoves import Stove, played
from systems import box

pytestmark = pytest.mark.filterwarnings("ignore:.*has no fast model")
NAMES = {"state_names": ["heat", "dial"], "action_names": ["gas"]}


@pytest.fixture(scope="module", autouse=True)
def _one_process():
    """Workers would take longer to start than these small environments take to run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOKY_MAX_CPU_COUNT", "1")
        yield


def assert_is_the_stove(model):
    rng = np.random.default_rng(0)
    x = np.c_[rng.uniform(-1, 1, 2000), rng.integers(-1, 2, 2000)]
    a, heat = rng.uniform(-0.5, 0.5, (2000, 1)), x[:, 0]
    following = model.sample(x, a, rng)
    errors = following[:, 0] - (heat - 0.3 * np.tanh(heat) + 0.8 * a[:, 0])
    assert model.exogenous == (1,)
    assert errors.std() == pytest.approx(0.02, rel=0.15)
    assert abs(errors.mean()) < 0.005
    assert set(following[:, 1]) == {-1, 0, 1}
    assert np.mean(following[:, 1] != x[:, 1]) == pytest.approx(0.1 * 2 / 3, rel=0.3)


@pytest.fixture(scope="module")
def stove():
    """A learnt model, whose making leaves NumPy's global generator as it was."""
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    model = ioc.Model.from_data(played(Stove())[0], Stove(), **NAMES)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    return model


def test_a_model_from_an_environment_has_its_law_noise_and_endings(stove):
    assert_is_the_stove(stove)
    assert stove.is_terminal(np.array([[1.9, 0], [2.1, 0], [-9, 1]])).tolist() == [0, 1, 0]


def test_a_learnt_model_has_the_defaults_of_its_environment(stove):
    options = {"max_seconds": 1e-9, "budget": 0.05, "rng": 0}
    learner = ioc.CostLearner(demonstrations=played(Stove())[0], model=stove, **options)
    assert (learner.train().method, learner.policy.task.cost.discount) == ("formula", 0.99)


def test_logs_serve_alone_only_if_their_actions_vary():
    env, rng = Stove(), np.random.default_rng(0)
    shaky = played(env, lambda _: (env.expert() + rng.normal(0, 0.2)).clip(-1, 1), 150)[0]
    assert_is_the_stove(ioc.Model.from_data(shaky))
    with pytest.raises(ioc.InputError, match="do not show what another action"):
        ioc.Model.from_data(played(env)[0])


class Delayed(Stove):
    coming = (0, 0, 0)

    def power(self, action):
        now, *self.coming = *self.coming, super().power(action)
        return now / 4


def test_a_hidden_state_is_noticed_on_new_steps():
    with pytest.warns(ModelWarning, match="not good: on new steps it misses .* 'x0'"):
        ioc.Model.from_data(played(Delayed())[0], Delayed())


def test_a_wall_does_not_bend_the_law_before_it():
    rng = np.random.default_rng(0)
    inputs = rng.uniform([0, -1], [1, 1], (1000, 2))
    law = KernelRegression(inputs, inputs.sum(axis=1, keepdims=True).clip(0, 1), rng)
    np.testing.assert_allclose(law(np.array([[0.9, 0.05], [0.9, 1]])), [[0.95], [1.9]])
    assert law.limits.ravel().tolist() == [0, 1]


class Servo(gym.Env):
    """Its expert often rests on the reference's limit, which is no wall to the current."""

    observation_space, action_space = box(2), box(1, 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seen = np.zeros(2)
        return self.seen, {}

    def step(self, action):
        current, wanted = self.seen
        wanted = np.clip(wanted + self.np_random.normal(0, 0.05), -0.4, 0.4)
        self.seen = np.array([0.9 * current + 1.4 * action[0], wanted])
        return self.seen, 0.0, bool(abs(self.seen[0]) > 1), False, {}

    def expert(self):
        return np.array([self.seen @ [-0.9, 1] / 1.4])


@pytest.mark.parametrize("seed", range(3))
def test_few_steps_still_explore_beyond_the_experts_habits(seed, monkeypatch):
    monkeypatch.setattr("ioc_gym.estimators.learnt.model.STEPS", 600)
    env = gym.wrappers.TimeLimit(Servo(), 200)
    model = ioc.Model.from_data(played(env)[0], env, rng=seed)
    np.testing.assert_allclose(model.step([[0, 0]] * 2, [[0.5], [-0.5]])[:, 0], [0.7, -0.7], 1e-3)


def test_a_series_keeps_a_forecast_true_and_goes_on_after_its_end():
    path = np.random.default_rng(0).normal(size=22)
    rows = np.c_[path[:-1], path[1:]]
    series = Series(rows[:-1], rows[1:], np.arange(20) == 19)
    np.testing.assert_array_equal(series(rows[:-1], np.zeros(20)), rows[1:])
    np.testing.assert_array_equal(series(rows[3:4] + 1e-3, np.ones(1)), rows[4:5])
    assert series(rows[-1:], np.zeros(1))[0, 0] in path[1:11]


@pytest.fixture(scope="module")
def learner():
    options = {"demonstrations": played(Stove())[0], "discount": 0.9, "budget": 0.06, "rng": 0}
    (learner := ioc.CostLearner(venv=Stove(), **NAMES, **options)).train()
    return learner


def returns(policy):
    return played(Stove(), lambda seen: policy.predict(seen, deterministic=True)[0], seed=50)[1]


def test_an_environment_with_no_model_gets_a_formula_in_the_users_names(learner, tmp_path):
    fit = learner._fit
    assert (fit.method, fit.verdict) == ("formula", "approximate"), str(fit)
    assert any(re.match(r"keep heat (near|at) (\S+\*)?dial", aim.words) for aim in fit.aims), fit
    assert not any("negative" in warning for warning in fit.warnings)
    assert returns(learner.policy) > 1.1 * played(Stove(), seed=50)[1]
    learner.policy.save(tmp_path / "policy.npz")
    assert returns(ioc.load_policy(tmp_path / "policy.npz", Stove())) == returns(learner.policy)


class Rotor(gym.Env):
    """It keeps a `state` that can be set, and counts the steps of all its copies."""

    observation_space, action_space, steps = box(3), box(1, 2), 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = self.np_random.uniform([-np.pi, -1], [np.pi, 1])
        return self.observe(), {}

    def observe(self):
        return np.r_[np.cos(self.state[0]), np.sin(self.state[0]), self.state[1]]

    def step(self, action):
        Rotor.steps += 1
        angle, speed = self.state
        self.state = np.array([angle + 0.2 * speed, 0.8 * speed + 0.3 * action[0]])
        return self.observe(), 0.0, False, False, {}

    def expert(self):
        return np.clip([np.tanh(3 * (1 - self.state[1])) + 2 / 3], -2, 2)


def test_an_environment_whose_state_can_be_set_is_not_stepped_for_the_search():
    env = gym.wrappers.TimeLimit(Rotor(), 40)
    options = {"demonstrations": played(env)[0], "discount": 0.9, "budget": 0.06, "rng": 0}
    learner, before = ioc.CostLearner(venv=env, **options), Rotor.steps
    fit = learner.train()
    assert fit.cost.model.starts_anywhere
    assert "on a learnt model" in str(fit)
    assert Rotor.steps - before < 50_000
    assert re.match(r"keep x1 (near|at) (1|0.9\d*|1.0\d*)$", fit.aims[0].words), fit


def test_the_users_features_are_weighed_on_a_learnt_model_too():
    features = {"gap": "(x0 - x1)**2", "cold": "x0**2"}
    options = {"demonstrations": played(Stove())[0], "features": features, "budget": 0.06, "rng": 0}
    fit = (learner := ioc.CostLearner(venv=Stove(), **options)).train()
    assert "on a learnt model" in str(fit)
    assert fit.weights["gap"] > 5 * abs(fit.weights["cold"])
    assert not fit.cost.model.starts_anywhere
    assert returns(learner.policy) > 1.3 * played(Stove(), seed=50)[1]


def test_no_time_stops_a_fit_with_a_controller_that_acts():
    options = {"demonstrations": played(Stove())[0], "max_seconds": 1e-9, "budget": 0.1, "rng": 0}
    fit = (learner := ioc.CostLearner(venv=Stove(), **options)).train()
    assert "stopped by max_seconds" in " ".join(fit.warnings)
    assert returns(learner.policy) > 1.2 * played(Stove(), seed=50)[1]


def test_long_work_is_announced_without_a_terminal(capsys):
    model = ioc.model_of(Stove())
    model.traits = dataclasses.replace(model.traits, step_seconds=0.05)
    options = {"demonstrations": played(Stove())[0], "budget": 0.1, "rng": 0}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("ioc_gym.estimators.learnt.model.Experiments", _interrupt)
        ioc.CostLearner(model=model, **options).train()
    assert capsys.readouterr() == (
        "",
        "Learning the dynamics from 600 steps will take about 30 s.\n",
    )
    budget.announce("A little", 2)
    assert capsys.readouterr() == ("", "")


def test_a_costly_simulator_is_announced_with_the_fewer_steps_that_it_gets(capsys, monkeypatch):
    monkeypatch.setattr("ioc_gym.estimators.methods.rollouts.Reference.of", _interrupt)
    model, options = ioc.model_of(Stove()), {"method": "rollouts", "rng": 0}
    for price in (2500, 25_000):
        model.traits = dataclasses.replace(model.traits, step_price=price, step_seconds=0.01)
        with pytest.raises(KeyboardInterrupt):
            ioc.CostLearner(demonstrations=played(Stove())[0], model=model, **options).train()
    usual, costly = map(int, re.findall(r"about (\d+) min", capsys.readouterr().err))
    assert costly < usual / 3


def _interrupt(*_):
    raise KeyboardInterrupt


class Ledge(gym.Env):
    """Each push to the right is worth 1, but ends the episode while the light is on.

    The demonstrations never saw it on. No limit on a state tells such an ending.
    """

    observation_space, action_space = box(2), gym.spaces.Discrete(2)

    def __init__(self, lit=0.3):
        self.lit = lit

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seen = np.zeros(2)
        return self.seen, {}

    def step(self, action):
        falls = bool(action and self.seen[1])
        self.seen = np.array([0.5 * self.seen[0] + action, self.np_random.random() < self.lit])
        return self.seen, float(action), falls, False, {}

    def expert(self):
        return 1 - int(self.seen[1])


def test_without_a_good_model_the_controller_learns_what_ends_an_episode():
    dark, env = (gym.wrappers.TimeLimit(Ledge(lit), 30) for lit in (0, 0.3))
    options = {"demonstrations": played(dark)[0], "budget": 0.06, "rng": 0}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ioc_gym.estimators.learnt.model.seconds_left", lambda: 0)
        fit = (learner := ioc.CostLearner(venv=env, **options)).train()
    assert "no limit on a state explains" in " ".join(fit.warnings)
    total = played(env, lambda seen: learner.policy.predict(seen, deterministic=True)[0])[1]
    assert total > 0.9 * played(env)[1]


def test_max_seconds_also_cuts_short_the_first_look_at_an_environment(monkeypatch):
    steps, step = [], Stove.step
    monkeypatch.setattr(Stove, "step", lambda *given: steps.append(1) or step(*given))
    ioc.CostLearner(venv=Stove(), max_seconds=1e-9)
    assert 0 < len(steps) < 100
