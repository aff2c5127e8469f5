import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import ioc_gym as ioc
from carts import cart, cruising, driven
from ioc_gym.benchmarks.aims import episode_of
from ioc_gym.estimators.exam import examiner
from ioc_gym.estimators.exam.result import Exam, Sitting
from systems import box, episodes_of


@pytest.fixture
def one_agent(monkeypatch):
    """Where every agent ends up far from the pass mark, a second and a third tell nothing new."""
    monkeypatch.setattr(examiner, "AGENTS", 1)


def student(demonstrations, model, **options):
    defaults = {"features": "auto", "discount": 0.95, "budget": 0.2, "rng": 0}
    return ioc.CostLearner(demonstrations=demonstrations, model=model, **defaults | options)


def examined(demonstrations, model, expression):
    cost = ioc.Cost(model, {"cost": expression}, [1], 0.95)
    return student(demonstrations, model).examine(cost)


def test_the_experts_cost_passes_before_any_fit():
    exam = examined(driven(cruising), cart(), "(v - 1.2)**2")
    assert (exam.passed, exam.fault, exam.repeated, exam.agents) == (True, "", 3, 3)
    assert exam.score > 0.85
    assert str(exam).startswith("3 of 3 fresh agents")


@pytest.mark.parametrize("expression", ["u**2", "-v", "(v - 0.5)**2"])
def test_a_dropped_a_boundless_or_a_short_aim_is_a_loophole(expression, monkeypatch):
    monkeypatch.setattr(examiner, "STEPS", examiner.STEPS / 2)  # These optima are soon found.
    exam = examined(driven(cruising), cart(), expression)
    assert (exam.passed, exam.loophole, exam.repeated) == (False, True, 0)
    assert exam.fault.startswith("An agent found a loophole: its v is mostly")


def test_an_aim_behind_a_barrier_leaves_agents_stuck(one_agent):
    exam = examined(driven(cruising), cart(), "min(1 + (v + 1)**2, 100 * (v - 1.2)**2)")
    assert (exam.passed, exam.loophole) == (False, False)
    assert exam.fault.startswith("An agent got stuck")


def follower():
    """A level, and a reference that wanders."""

    def step(x, a, w):
        return np.stack([0.5 * x[..., 0] + a[..., 0], 0.8 * x[..., 1] + 0.3 * w[..., 0]], -1)

    names = {"state_names": ["level", "reference"], "action_names": ["u"]}
    model, rng = (
        ioc.Model(step, box(2), box(1, 2), noise=[stats.norm()], **names),
        np.random.default_rng(0),
    )
    shown = episodes_of(
        lambda x: 0.8 * x[:, 1:] - 0.5 * x[:, :1],
        lambda x, a: model.sample(x, a, rng),
        np.zeros((10, 2)),
        60,
    )
    return shown, model


@pytest.mark.parametrize("expression", ["1", "0", "reference**2"])
def test_a_cost_that_pays_all_behaviours_alike_fails_at_once(expression):
    exam = examined(*follower(), expression)
    assert (exam.passed, exam.score, exam.agents) == (False, 0, 0)
    assert "alike" in exam.fault


@pytest.mark.parametrize(("sign", "passes"), [("-", True), ("+", False)])
def test_the_right_values_at_the_wrong_times_fail(sign, passes, one_agent):
    exam = examined(*follower(), f"(level {sign} reference)**2")
    assert exam.passed == passes
    assert passes or "exogenous" in exam.fault


def test_surviving_is_not_the_task_unless_the_expert_does_no_more():
    def step(x, a):
        return np.stack([1.2 * x[..., 0] + 0.3 * a[..., 0] + 0.05, 0.5 * x[..., 1] + a[..., 1]], -1)

    names = {"state_names": ["tilt", "v"], "action_names": ["steer", "push"]}
    model = ioc.Model(step, box(2), box(2, 1), terminal=lambda x: abs(x[..., 0]) > 0.5, **names)
    for push, passes in ((0, True), (0.8, False)):
        shown = episodes_of(
            lambda x, a=push: np.c_[-2 * x[:, 0] - 1 / 6, [a]], step, [[0.1, 0.0]], 100
        )
        assert examined(shown, model, "tilt**2 + v**2 - 5").passed == passes


def test_a_pole_that_is_kept_up_in_the_wrong_place_has_not_been_parked(one_agent):
    pytest.importorskip("mujoco")
    env, shown = gym.make("InvertedPendulum-v5"), ioc.load_demonstrations(episode_of("pole_parks"))
    learner = ioc.CostLearner(demonstrations=shown, venv=env, budget=0.4, rng=0)
    exam = learner.examine(ioc.Cost(ioc.model_of(env), {"up": "10 * hinge**2 - 1.3"}, [1], 0.99))
    assert exam.loophole
    assert "its slider is" in exam.fault


def test_independent_samples_are_examined_against_their_clone(one_agent):
    states = np.random.default_rng(0).uniform(0, 2, (500, 2))
    shown = states, cruising(states).clip(-1, 1)
    assert examined(shown, cart(), "(v - 1.2)**2").passed
    assert not examined(shown, cart(), "v**2").passed


def test_a_finite_system_is_examined_by_its_optimum():
    env = gym.make("FrozenLake-v1", is_slippery=False)
    path = np.array([0, 4, 8, 9, 13, 14, 15]), np.array([1, 1, 2, 1, 2, 2])
    learner = ioc.CostLearner(demonstrations=[path] * 3, venv=env, features="auto", rng=0)
    fit = learner.train()
    assert fit.exam.passed
    assert fit.verdict != "poor"
    assert not learner.examine(fit.cost.with_weights(-fit.cost.vector)).passed


def test_generic_features_take_the_exam_and_the_users_do_not(one_agent):
    shown = driven(lambda x: -x @ [[0.5], [1]] + 1, steps=60, shake=0.01)
    fit = student(shown, cart(), method="kkt").train()
    assert fit.exam.agents >= 1
    assert json.loads(json.dumps(fit.to_dict()))["exam"]["score"] == fit.exam.score
    assert f"with {fit.exam.score:.2f}" in str(fit)
    own = student(shown, cart(), method="kkt", features={"u": "u**2", "p": "(p - 2)**2"}).train()
    assert own.exam is own.to_dict()["exam"] is None


def test_the_median_agent_decides_and_the_rest_are_counted():
    stuck, cheat, fine = Sitting(0.1, "a", False), Sitting(-2, "b", True), Sitting(0.9, "c", False)
    lucky, unlucky = Exam((stuck, fine, fine)), Exam((stuck, cheat, fine))
    assert (lucky.passed, lucky.score, lucky.repeated, lucky.fault) == (True, 0.9, 2, "")
    assert (unlucky.passed, unlucky.score, unlucky.loophole) == (False, 0.1, True)
    assert str(unlucky).startswith("1 of 3")
    assert "loophole: b" in unlucky.fault
    narrow = Exam((Sitting(0.75, "d", False),))
    assert [each.barely_passed for each in (unlucky, narrow, lucky)] == [False, True, False]


def test_what_cannot_be_examined_is_refused():
    learner = student(driven(cruising), cart())
    with pytest.raises(ioc.InputError, match="train"):
        learner.examine()
    with pytest.raises(TypeError, match="no Cost"):
        learner.examine("v**2")
    with pytest.raises(ioc.InputError):
        learner.examine(gym.make("ioc_gym/Lane-v0").unwrapped.cost)


def test_no_agent_ends_up_worse_than_a_baseline_on_a_plant_that_can_run_away():
    env = gym.make("ioc_gym/LQR-v0")
    shown = ioc.demonstrate(env, episodes=20, steps=40, rng=0)
    learner = ioc.CostLearner(demonstrations=shown, venv=env, budget=0.4, rng=0)
    assert min(each.score for each in learner.examine(env.unwrapped.cost).sittings) > 0
