import numpy as np
import pytest
from scipy import stats

import ioc_gym as ioc
from oracles import A, B
from systems import NAMES, SQUARES, learn, lqr_episodes, lqr_samples, make, unit


def cart(mass, drag=0.0, gain=1.0):
    matrices = A - [[0, 0], [0, drag]], gain * B / mass
    return ioc.Model.from_linear(matrices, noise=[stats.norm(0, 0.01)] * 2, **NAMES)


def noisy_episodes(seed):
    rng, model = np.random.default_rng(seed), cart(1.0)
    return lqr_episodes(10, seed, steps=30, step=lambda x, a: model.sample(x, a, rng))


def test_exact_transitions_give_exact_parameters():
    def pendulum(gravity, gain):
        return ioc.model_of(make("InvertedPendulum", gravity=gravity, gain=gain))

    demos = ioc.demonstrate(make("InvertedPendulum", gravity=1.3, gain=0.8), 8, 10, 0)
    found = ioc.calibrate(pendulum, demos, {"gravity": 1.0, "gain": 1.0})
    assert found.parameters == pytest.approx({"gravity": 1.3, "gain": 0.8}, rel=1e-8)
    assert found.warnings == ()
    assert "gravity" in str(found)


@pytest.mark.long
def test_the_intervals_of_the_parameter_and_of_the_weights_cover():
    scores = []
    for seed in range(30):
        found = ioc.calibrate(cart, demos := noisy_episodes(seed), {"mass": 0.9})
        fit = learn(demos, model=found.model, features=SQUARES, discount=0.99)
        misses = np.r_[found.parameters["mass"] - 1, fit.cost.vector - unit([1, 0.5, 0.25])]
        scores.append(misses / [found.standard_errors["mass"], *fit.standard_errors.values()])
    assert np.all(np.abs(np.sqrt(np.mean(np.square(scores), axis=0)) - 1) < 0.35)


def test_parameters_that_the_data_cannot_separate_are_named():
    found = ioc.calibrate(cart, noisy_episodes(0), {"mass": 0.9, "drag": 0.0, "gain": 1.0})
    assert [np.isinf(error) for error in found.standard_errors.values()] == [True, False, True]
    assert "cannot determine 'mass', 'gain'" in found.warnings[0]


def test_what_no_parameter_repairs_is_reported():
    demos = ioc.demonstrate(make("InvertedPendulum", dt=0.1), 20, 10, 0)
    assert "disagrees" in ioc.calibrate(cart, demos, {"mass": 1.0}).warnings[0]


def test_a_fit_points_to_calibration():
    fit = learn(noisy_episodes(0), model=cart(0.9), features=SQUARES, discount=0.99)
    assert "ioc.calibrate" in fit.warnings[0]


@pytest.mark.parametrize(
    ("demos", "guesses", "message"),
    [
        (lqr_samples(50, 0), {"mass": 1.0}, "no step with the state after it"),
        ((lqr_episodes(2, 0)[0], None), {"mass": 1.0}, "Without actions"),
        (lqr_episodes(2, 0), {}, "first guesses"),
        (lqr_episodes(2, 0), {"mass": "heavy"}, "first guesses"),
    ],
)
def test_bad_input_is_refused(demos, guesses, message):
    with pytest.raises(ioc.InputError, match=message):
        ioc.calibrate(cart, demos, guesses)
