import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import ioc_gym as ioc
from ioc_gym.problem.noise import Noise
from systems import SQUARES, box, linear_model


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1, 2),
        stats.truncnorm(-1, 0.5),
        stats.truncnorm(-100, 100, scale=0.01),
        stats.uniform(-1, 3),
        stats.beta(2, 5),
        stats.gamma(3),
        stats.bernoulli(0.3),
        stats.poisson(4),
    ],
)
def test_quadrature_has_the_moments_of_the_real_law(law):
    nodes, weights = Noise([law]).rule(4)
    for order in range(1, 5):
        expected = pytest.approx(law.moment(order), rel=1e-7, abs=1e-9 * law.std() ** order)
        assert weights @ nodes[:, 0] ** order == expected


def test_many_coordinates_get_a_small_exact_rule():
    nodes, weights = Noise([stats.norm(0, 1 + i) for i in range(10)]).rule(4)
    variance = sum((1 + i) ** 2 for i in range(10))
    assert len(nodes) < 300
    assert weights @ nodes.sum(axis=1) ** 4 == pytest.approx(3 * variance**2, rel=1e-9)


@pytest.mark.parametrize("shape", [(), (4, 2)])
def test_noise_is_drawn_as_scipy_draws_it(shape):
    shared, rng = stats.norm(0.3, 0.7), np.random.default_rng(0)
    laws = [shared, shared, stats.poisson(3), stats.norm(scale=2), stats.uniform(-1, 2)]
    expected = np.stack([law.rvs(size=shape, random_state=rng) for law in laws], axis=-1)
    np.testing.assert_array_equal(Noise(laws).sample(shape, np.random.default_rng(0)), expected)


def test_step_takes_any_leading_axes():
    model, rng = linear_model(), np.random.default_rng(0)
    x, a = rng.normal(size=(3, 1, 2)), rng.normal(size=(4, 1))
    np.testing.assert_allclose(model.step(x, a)[2, 3], model.step(x[2, 0], a[3]))


@pytest.mark.parametrize(
    "step",
    [
        lambda x, a: np.array([x[0] + x[1], x[1] + float(a[0])]),
        lambda x, a: [x[0] + x[1], x[1] + a[0]] if x[0] < 100 else x,
    ],
)
def test_a_step_for_one_state_works_with_a_warning(step):
    with pytest.warns(UserWarning, match="one state at a time"):
        model = ioc.Model(step, box(2), box(1))
    np.testing.assert_allclose(model.step([[1, 2], [3, 4]], [[1], [2]]), [[3, 3], [7, 6]])


def test_a_step_that_mixes_rows_is_caught():
    with pytest.warns(UserWarning, match="one state at a time"):
        model = ioc.Model(lambda x, a: x / np.linalg.norm(x) + a, box(2), box(1))
    np.testing.assert_allclose(model.step([[3, 4], [0, 2]], [[0], [0]]), [[0.6, 0.8], [0, 1]])


def test_a_step_that_works_in_place_leaves_the_input_alone():
    def step(x, a):
        x[:, 0] += a[:, 0]
        return x

    x = np.ones((3, 2))
    with warnings.catch_warnings(action="error"):
        assert ioc.Model(step, box(2), box(1)).step(x, np.ones((3, 1)))[0, 0] == 2
    assert (x == 1).all()


def test_periodic_coordinates_wrap():
    model = ioc.Model(lambda x, a: x + a, box(2), box(2), periodic=[0])
    np.testing.assert_allclose(model.step([3, 3], [1, 1]), [4 - 2 * np.pi, 4])
    gap = model.difference(np.array([3.0, 3]), np.array([-3.0, -3]))
    np.testing.assert_allclose(gap, [6 - 2 * np.pi, 6])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state_space": gym.spaces.Discrete(2)}, "from_table"),
        ({"state_space": gym.spaces.Box(0, 1, (2, 2))}, "one axis"),
        ({"step": lambda x, a: a}, r"shape \(1,\) and not shape \(2,\)"),
        ({"step": lambda x, a: x + np.random.default_rng().normal()}, "two results"),
        ({"noise": [stats.norm()]}, r"step\(x, a, w\) failed"),
        ({"noise": [stats.cauchy()]}, "variance"),
        ({"noise": 0.1}, "frozen scipy.stats"),
        ({"state_names": ["p"]}, "2 coordinates"),
        ({"state_names": ["p", "p"]}, "repeat"),
        ({"periodic": ["q"]}, "'q', which is no state"),
    ],
)
def test_bad_models_are_named(change, message):
    arguments = {"step": lambda x, a: x + a, "state_space": box(2), "action_space": box(1)}
    with pytest.raises((ValueError, TypeError), match=message):
        ioc.Model(**arguments | change)


def test_cost_sums_expressions_and_functions():
    features = {"shape": "sin(p) * abs(v) - 2", "effort": lambda x, a: a[..., 0] ** 2, "time": "1"}
    cost = ioc.Cost(linear_model(), features, {"time": 5, "effort": 3, "shape": 2}, 0.9)
    assert cost([1, -2], [4]) == pytest.approx(2 * (2 * np.sin(1) - 2) + 48 + 5)
    assert cost(np.zeros((7, 3, 2)), np.zeros((7, 3, 1))).shape == (7, 3)


@pytest.mark.parametrize(
    ("weights", "discount", "message"),
    [
        ([1, 2], 0.9, "one finite number for each"),
        ({"position": 1}, 0.9, "one finite number for each"),
        ([1, 2, np.nan], 0.9, "finite"),
        ([1, 2, 3], 1.5, r"discount=1.5 .* \[0, 1\]"),
        ([1, 2, 3], -0.1, "out of range"),
    ],
)
def test_bad_costs_are_named(weights, discount, message):
    with pytest.raises(ValueError, match=message):
        ioc.Cost(linear_model(), SQUARES, weights, discount)


def test_shipped_costs_cross_process_boundaries():
    cost = gym.make("ioc_gym/Temperature-v0").unwrapped.cost
    assert pickle.loads(pickle.dumps(cost))([500], [3]) == cost([500], [3])
