import re

import numpy as np
from scipy import stats

import ioc_gym as ioc
from ioc_gym.data.checks.agreement import compare
from ioc_gym.data.checks.drift import mended_models
from ioc_gym.data.checks.transitions import Transitions
from systems import box, linear_model

RNG = np.random.default_rng(0)
STATES, ACTIONS, NOISE = (
    RNG.normal(size=(2000, 2)),
    RNG.normal(size=(2000, 1)),
    RNG.normal(size=(2000, 2)),
)
MODEL = linear_model()
EXACT = MODEL.step(STATES, ACTIONS)


def findings(seen):
    return compare(seen, seen.take)


def test_a_bias_within_a_large_error_is_not_mild():
    following = EXACT + [0, 0.02] * STATES + [0, 0.1] * NOISE
    assert [verdict for verdict, _ in findings(Transitions(MODEL, STATES, ACTIONS, following))] == [
        "poor"
    ]


def test_a_large_error_in_one_state_is_not_excused_by_a_small_bias_in_another():
    following = EXACT + [0.003, 0] * STATES + [0, 0.15] * NOISE
    assert findings(Transitions(MODEL, STATES, ACTIONS, following))[0][0] == "poor"


def test_a_mild_disagreement_quotes_only_small_errors():
    following = EXACT + [0, 0.005] * STATES + [0.04, 0] * NOISE
    (verdict, mild), (_, noisy) = findings(Transitions(MODEL, STATES, ACTIONS, following))
    assert verdict == "approximate"
    assert max(map(float, re.findall(r"([\d.]+)% of its typical", mild))) < 10
    assert "noisier than the model, though no bias shows: 'p'" in noisy


def test_a_factor_near_one_is_not_blamed_on_units():
    model = ioc.Model(lambda x, a: x + 0.1 * (a - 300 - x), box(1), box(1))
    x = STATES[:, :1]

    def text(factor):
        actions = 300 + x + ACTIONS  # If they followed the state alone, it could take the blame.
        return findings(Transitions(model, x, actions, model.step(x, factor * actions)))[0][1]

    assert "times their effect" not in text(1.001)
    assert "have 2 times their effect" in text(2)


def test_drift_is_found_only_where_it_is_and_repairs_the_model():
    actions = STATES @ [[-1.0], [-2.0]]
    following = MODEL.step(STATES, 1.05 * actions) + 0.05 * NOISE
    mended = list(mended_models(Transitions(MODEL, STATES, actions, following)))
    assert len(mended) == 2
    for _, model in mended:
        assert not list(mended_models(Transitions(model, STATES, actions, following)))
    honest = MODEL.step(STATES, actions) + 0.05 * NOISE
    logged = actions + ACTIONS  # Noise in the log is no weaker motor.
    assert not list(mended_models(Transitions(MODEL, STATES, logged, honest)))


def test_the_models_own_noise_is_not_quoted_as_a_mild_error():
    noise = [stats.norm(0, 0.3)] * 2
    model = ioc.Model(lambda x, a, w: MODEL.step(x, a) + w, box(2), box(1), noise=noise)
    following = EXACT + [0, 0.05] * STATES + 0.3 * NOISE
    ((_, mild),) = findings(Transitions(model, STATES, ACTIONS, following))
    assert "mildly" in mild
    assert float(re.search(r"([\d.]+)% of its typical", mild)[1]) < 20
