import re

import numpy as np
import pytest
from scipy import stats

import ioc_gym as ioc
from oracles import A, B, lqr_gain
from systems import (
    LINEAR,
    NAMES,
    box,
    episodes_of,
    learn,
    lqr_episodes,
    lqr_samples,
    make,
    unit,
    worst_error,
)

TRUTH = [1, 0.5, 0.25]


def shares(text):
    return [float(each) / 100 for each in re.findall(r"([\d.]+)%", text)]


def test_with_no_equations_to_spare_the_stated_move_is_that_of_fitting_again():
    demos = lqr_samples(100, 0)
    fit, other = (learn(demos, **LINEAR | {"discount": d}) for d in (0.99, 0.98))
    (text,) = fit.warnings
    assert fit.verdict == "good"
    assert "discount=0.98" in text
    assert "plans of 10 steps" in text
    assert shares(text)[0] == pytest.approx(worst_error(other, fit.weights), rel=0.05)


def test_spare_equations_need_no_warning():
    fewer = {"state": "p**2 + 0.5 * v**2", "effort": "u**2"}
    assert learn(lqr_samples(100, 0), **LINEAR | {"features": fewer}).warnings == ()
    assert learn(ioc.demonstrate(env := make("InvertedPendulum"), 64, 2, 0), env).warnings == ()


def noisy_fit(gain, seed):
    rng = np.random.default_rng(seed)

    def step(x, a, w, gain=gain):
        return x @ A.T + gain * a @ B.T + w

    demos = lqr_episodes(30, seed, step=lambda x, a: step(x, a, 0.02 * rng.normal(size=x.shape), 1))
    model = ioc.Model(step, box(2), box(1), noise=[stats.norm(0, 0.02)] * 2, **NAMES)
    return learn(demos, **LINEAR | {"model": model})


@pytest.mark.parametrize("seed", range(4))
def test_a_significant_model_error_is_carried_through_to_the_weights(seed):
    assert noisy_fit(1.0, seed).verdict == "good"
    fit = noisy_fit(1.05, seed)
    assert fit.verdict == "approximate"
    moves = [shares(text)[-1] for text in fit.warnings if "Mending that" in text]
    assert max(moves) > worst_error(fit, TRUTH) / 2


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("odd", [[4], [0, 7, 8, 13]])
def test_episodes_of_a_second_expert_are_named_and_do_not_move_the_weights(odd, noise):
    states, actions = lqr_episodes(15, 0, noise=noise)
    gain, starts = lqr_gain([9, 0.1, 0.1]), [[1, 0], [-1, 0.2], [0.7, 0.5], [-2, -1]][: len(odd)]
    states[odd], actions[odd] = episodes_of(lambda x: -x @ gain.T, LINEAR["model"].step, starts, 40)
    fit = learn((states, actions), **LINEAR)
    assert f"episode {', '.join(map(str, odd))} (counting" in " ".join(fit.warnings)
    errors = np.array(list(fit.standard_errors.values()))
    assert np.all(np.abs(fit.cost.vector - unit(TRUTH)) < 4 * errors)
    assert worst_error(fit, TRUTH) < 0.1


@pytest.mark.parametrize("seed", range(5))
def test_episodes_of_one_noisy_expert_are_not_named(seed):
    fit = learn(lqr_episodes(20, seed, noise=0.3), **LINEAR)
    assert not any("episode" in text for text in fit.warnings)
