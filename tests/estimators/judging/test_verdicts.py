import dataclasses

import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.data.checks.structure import foreseen_size, systematic_size
from ioc_gym.data.in_model.samples import Samples
from oracles import lqr_gain
from systems import LINEAR, SQUARES, learn, lqr_samples, make, worst_error


@pytest.fixture(scope="module", params=["LQR", "Temperature", "InvertedPendulum"])
def task(request):
    env = make(request.param)
    return env, ioc.demonstrate(env, 64, 4, 0)


def test_noise_is_told_from_structure():
    rng = np.random.default_rng(0)
    states = rng.normal(size=(500, 2))
    noise = rng.standard_t(3, (500, 100)) * (0.1 + states[:, :1] ** 2)
    assert np.count_nonzero(systematic_size(states, noise)) <= 1
    hidden = np.c_[0.5 * states[:, 0], np.sin(6 * states[:, 0])] + 0.3 * rng.normal(size=(500, 2))
    np.testing.assert_allclose(systematic_size(states, hidden), [0.5, 0.7], rtol=0.3)


def test_shuffled_actions_are_poor(task):
    env, demos = task
    fit = learn((demos.observations, np.random.default_rng(0).permutation(demos.actions)), env)
    assert fit.verdict == "poor"
    assert np.isnan(list(fit.standard_errors.values())).all()


def test_a_missing_feature_is_never_good(task):
    env, demos = task
    features = dict(env.unwrapped.features)
    for missing in features:
        kept = {name: text for name, text in features.items() if name != missing}
        assert learn(demos, env, features=kept).verdict != "good", missing


@pytest.mark.parametrize("extra", ["0.02 * p**4", "3 * max(p - 1, 0)**3"])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_small_or_local_missing_feature_is_not_good(extra, noise):
    cost = ioc.Cost(LINEAR["model"], SQUARES | {"extra": extra}, [1, 0.5, 0.25, 1], 0.9)
    rng = np.random.default_rng(0)
    states = rng.normal(size=(400, 2))
    actions = ioc.MPC(cost.model, cost).predict(states)[0] + noise * rng.normal(size=(400, 1))
    assert learn((states, actions), **LINEAR | {"discount": 0.9}).verdict == "approximate"


@pytest.mark.parametrize(
    ("extra", "named"),
    [("2 * u**2", ["'effort'", "'extra'"]), ("1", ["'extra'"]), ("p * u", ["'extra'"])],
    ids=["duplicate", "constant", "more weights than gains"],
)
@pytest.mark.parametrize("noise", [0, 0.1])
def test_unidentified_combinations_are_named(extra, named, noise):
    fit = learn(
        lqr_samples(256, 0, noise=noise), **LINEAR | {"features": SQUARES | {"extra": extra}}
    )
    assert fit.verdict == "unidentified"
    assert all(name in fit.warnings[0] for name in named)


def test_a_needless_feature_gets_no_weight():
    fit = learn(lqr_samples(256, 0), **LINEAR | {"features": SQUARES | {"quartic": "p**4"}})
    assert fit.verdict == "good"
    assert abs(fit.weights["quartic"]) < 1e-6


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_handful_of_samples_proves_nothing(count):
    assert learn(lqr_samples(count, 0), **LINEAR).verdict != "good"


def test_states_on_a_line_are_narrow_and_unidentified():
    states = np.linspace(-1, 1, 80)[:, None] * [1, 2]
    fit = learn((states, -states @ lqr_gain([1, 0.5, 0.25]).T), **LINEAR)
    assert fit.verdict == "unidentified"
    assert any("never vary 'p', 'v' independently" in text for text in fit.warnings)


def test_a_negative_weight_is_named():
    fit = learn(lqr_samples(200, 0, weights=(1, -0.2, 0.25)), **LINEAR)
    assert any("'velocity' is negative" in text and "ill-posed" in text for text in fit.warnings)


def test_the_biased_paper_estimate_is_not_called_good():
    env = make("InvertedPendulum", start=(-2, 2))
    fit = learn(ioc.demonstrate(env, 256, 1, 0), env, method="sos", refine=False)
    assert worst_error(fit, [100, 10, 1]) > 0.1
    assert fit.verdict == "approximate"


def test_a_fit_is_frozen_printable_and_drawn(task, tmp_path):
    env, demos = task
    fit = learn(demos, env, features={f"${n}_": f for n, f in env.unwrapped.features.items()})
    assert "Verdict: good" in str(fit)
    assert np.linalg.norm(list(fit.weights.values())) == pytest.approx(1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.verdict = "poor"
    titles = [axes.get_title() for axes in fit.plot(tmp_path / "fit.png").axes[:3]]
    assert titles == ["Actions", "Weights, with 95% intervals", "Value function"]


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_log_shows_what_a_few_residuals_cannot(seed):
    rng = np.random.default_rng(seed)
    states, rows = rng.uniform(-1, 1, (4000, 2)), np.arange(20, 4000, 40)
    ripple, noise = 0.3 * np.sin(12 * states).prod(axis=1), 0.15 * rng.normal(size=4000)
    log = Samples(states, np.c_[ripple, noise], np.arange(4000) // 100, np.zeros(4000, bool))
    few = log.take(rows)
    found = foreseen_size(few.actions, np.nan_to_num(log.precedents(few)))
    np.testing.assert_allclose(found, [ripple.std(), 0], rtol=0.25)
