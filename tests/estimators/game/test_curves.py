import numpy as np
import pytest

import ioc_gym as ioc
from carts import cart, cruising, driven
from ioc_gym.estimators.aims import Sketch
from ioc_gym.estimators.game.aims import in_words
from ioc_gym.estimators.game.curves import generic_curves, with_curves
from ioc_gym.estimators.posing import posed
from ioc_gym.estimators.settings import Settings
from systems import box, episodes_of


def curves_for(demonstrations, model, features="auto"):
    given = ioc.Demonstrations.of(demonstrations, model)
    settings = Settings.of(None, model, features, 0.99)
    problem, settings, _ = posed(given, settings, np.random.default_rng(0))
    return settings.template, *with_curves(problem, generic_curves(problem))


def swaying(x):
    return np.sign(0.2 - x[:, :1] - 0.1 * x[:, 1:])


@pytest.mark.parametrize("policy", [cruising, swaying])
def test_each_feature_is_a_convex_function_of_one_curves_quantity(policy):
    smooth, problem, curves = curves_for(driven(policy), cart())
    features = problem.template.features
    assert list(features.items())[: len(smooth.features)] == list(smooth.features.items())
    assert sorted(p.name for curve in curves for p in curve.pieces) == sorted(features)
    x, a = np.hsplit(np.random.default_rng(0).normal(0, 2, (300, 3)), [2])
    values = dict(zip(features, features(x, a).T, strict=True))
    for curve in curves:
        order = np.argsort(quantity := curve.measure(x, a))
        for piece in curve.pieces:
            slopes = np.diff(values[piece.name][order]) / np.diff(quantity[order])
            assert np.diff(slopes).min() > -1e-6, piece.name


def test_only_what_sways_can_be_told_to_keep_moving():
    names = [[c.name for c in curves_for(driven(p), cart())[2]] for p in (cruising, swaying)]
    assert ("abs(v)" in names[0], "abs(v)" in names[1]) == (False, True)
    assert ("p" in names[0], "p" in names[1]) == (False, True)


def test_a_curve_of_an_angle_does_not_see_the_seam():
    def step(x, a):
        return x + 0.1 * a

    model = ioc.Model(step, box(1), box(1, 1), periodic=[0], state_names=["angle"])
    rng = np.random.default_rng(0)
    shown = episodes_of(
        lambda x: np.sin(x - 0.02) + rng.normal(0, 0.3, (1, 1)), model.step, [[3]], 200
    )
    features = curves_for(shown, model)[1].template.features
    either_side = features(np.array([[np.pi - 1e-9], [-np.pi + 1e-9]]), np.zeros((2, 1)))
    np.testing.assert_allclose(*either_side, atol=1e-6)


def test_a_users_features_get_no_additions():
    own = {"speed": "v", "effort": lambda x, a: a[..., 0] ** 2}
    _, problem, curves = curves_for(driven(cruising), cart(), own)
    assert list(problem.template.features) == [curve.name for curve in curves] == list(own)
    assert [curve.pieces[0].signed for curve in curves] == [True, False]


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (lambda q: -q, "raise q, the more the better"),
        (lambda q: q + np.maximum(q, 0), "lower q, the less the better"),
        (lambda q: np.maximum(1.3 - q, 0), "keep q above 1.3"),
        (lambda q: np.maximum(q - 1.7, 0) ** 2, "keep q below 1.7"),
        (lambda q: np.maximum(np.abs(q - 1.5) - 0.2, 0), "keep q between 1.3 and 1.7"),
        (lambda q: np.abs(q - 1.5), "keep q between 1.38 and 1.62"),
    ],
)
def test_a_curve_is_put_into_words(curve, words):
    grid, expert = np.linspace(-1, 4, 5001), np.linspace(1.26, 1.74, 50)
    assert in_words(Sketch("q", expert, grid, grid, curve(grid) - curve(grid).min())) == words
