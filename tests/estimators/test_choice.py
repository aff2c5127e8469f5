import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym._runtime.budget import budget
from ioc_gym.estimators import choice
from ioc_gym.estimators.methods import ESTIMATORS
from ioc_gym.estimators.methods.base import Suitability
from ioc_gym.estimators.methods.sos import SumOfSquares
from systems import (
    NAMES,
    SQUARES,
    box,
    episodes_of,
    learn,
    linear_model,
    lqr_samples,
    make,
    worst_error,
)


def test_the_budget_counts_the_rows_that_the_model_sees():
    rows, plain = [], make("InvertedPendulum").unwrapped.model
    model = ioc.Model(
        lambda x, a: rows.append(len(x)) or plain.step(x, a), box(2), box(1, 50), **NAMES
    )
    rows.clear()
    with budget() as outer, budget(5) as inner:
        model.step(np.zeros((4000, 2)), np.zeros(1))
    assert rows == [4000]
    assert outer.spent == inner.spent == 2 * 3 * (4000 + 500)  # Two models, of three coordinates.


def test_long_exact_episodes_take_the_cheapest_estimator_and_stop_there():
    env = make("InvertedPendulum", dt=0.05)
    fit = learn(ioc.demonstrate(env, 6, 30, 0), env)
    assert (fit.method, fit.verdict) == ("kkt", "good")
    assert "sos" not in fit.explanation
    assert worst_error(fit, [100, 10, 1]) < 1e-3


def test_a_fit_that_the_budget_cuts_short_says_so_and_is_not_good(monkeypatch):
    monkeypatch.setattr(choice, "NAMED_BUDGET", 1e6)
    env = make("InvertedPendulum", start=(-2, 2))
    fit = learn(ioc.demonstrate(env, 128, 1, 0), env, method="sos")
    assert fit.verdict != "good"
    assert "budget of model evaluations ran out" in " ".join(fit.warnings)
    assert not any("plans only" in text for text in fit.warnings)


def test_an_estimator_is_one_class_and_one_line(monkeypatch):
    class Newcomer(SumOfSquares):
        name = "newcomer"

        def suitability(self, problem):
            return Suitability.SUITS

        def price(self, problem):
            return -1

    monkeypatch.setattr(choice, "ESTIMATORS", (*ESTIMATORS, Newcomer()))
    fit = learn(lqr_samples(64, 0), model=linear_model(), features=SQUARES, discount=0.99)
    assert fit.method == "newcomer"


@pytest.mark.parametrize("seed", range(3))
def test_trial_policies_may_ask_for_more_than_the_bounds_that_no_action_meets(seed):
    rng, model = np.random.default_rng(seed), linear_model(limit=6)

    def policy(x):
        return np.clip(-0.05 * x[:, :1] - 0.3 * x[:, 1:] + rng.normal(size=(len(x), 1)), -5, 5)

    demos = episodes_of(policy, model.step, rng.normal(size=(20, 2)) * [30, 3], 30)
    fit = learn(demos, model=model, features=SQUARES, discount=0.99, method="sos")
    assert np.all(np.abs(fit.response.actions) <= 6)
    assert np.isfinite(fit.cost.vector).all()


def test_the_likelihood_is_not_tried_on_actions_that_ignore_the_states(monkeypatch):
    monkeypatch.setattr(choice.LIKELIHOOD, "fit", lambda _: pytest.fail("It was tried."))
    for noise in np.random.default_rng(0).normal(size=(10, 2000, 3)):
        assert learn((noise[:, :2], noise[:, 2]), make("LQR")).verdict == "poor"
