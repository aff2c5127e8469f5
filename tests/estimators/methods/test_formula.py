"""A cost from no features, as a user meets it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Discrete
from scipy import interpolate, linalg, stats

import ioc_gym as ioc
from heaters import DISCOUNT, episodes, heater, rooms, thermostat, thermostats_log
from ioc_gym.control.simulation import record, simulate
from systems import SQUARES, box, linear_model, lqr_samples

FIXTURES = Path(__file__).parents[2] / "fixtures"
ROOMS = rooms(50, np.random.default_rng(1))
HEATS = np.linspace(0, 1, 50)[:, None]


def learner_on(demonstrations, model, **options):
    options = {"features": "auto", "discount": DISCOUNT, "rng": 0} | options
    return ioc.CostLearner(demonstrations=demonstrations, model=model, **options)


def acting(policy):
    return lambda x: policy.predict(x, deterministic=True)[0]


def discomfort(act):
    model = heater()
    cost = ioc.Cost(model, {"gap": "(air - wanted)**2"}, [1], DISCOUNT)
    return episodes(model, act, count=100).costs(cost).mean()


@pytest.fixture(scope="module")
def learnt():
    learner = learner_on(thermostats_log(), heater(), budget=0.1)
    return learner, learner.train()


def test_a_thermostat_gets_a_short_formula_in_words(learnt):
    _, fit = learnt
    assert (fit.method, fit.verdict) == ("formula", "approximate"), str(fit)
    assert np.count_nonzero(fit.cost.vector) <= 3
    assert re.match(r"keep air (near|at) (1\.\d+\*)?wanted", fit.aims[0].words)
    assert str(fit).startswith(f"cost = {fit.formula}\n\nThe cost says")
    assert json.loads(json.dumps(fit.to_dict()))["formula"] == fit.formula


def test_no_step_of_an_expert_that_avoids_an_ending_costs_more_than_having_ended():
    """This ending is so far that no rival meets it, and a patient agent could still make for it."""
    model, shown = heater(terminal=lambda x: x[..., 0] < -50), thermostats_log()
    cost = learner_on(shown, model, budget=0.1).train().cost
    paid = cost(shown.observations, shown.actions)
    assert paid.max() < 0.02 * np.ptp(paid)  # Its knots are rounded.


def test_exogenous_columns_keep_their_released_names_and_get_no_weight(learnt):
    _, fit = learnt
    assert [fit.weights[name] for name in ("wanted^2", "price^2", "busy^2")] == [0, 0, 0]
    assert not any("price" in warning or "busy" in warning for warning in fit.warnings)


def test_the_formula_is_the_cost_and_both_are_stored(learnt, tmp_path):
    learner, fit = learnt
    paid = fit.cost(ROOMS, HEATS)
    written = ioc.Cost(heater(), {"all": fit.formula}, [1], DISCOUNT)
    np.testing.assert_allclose(written(ROOMS, HEATS), paid, atol=1e-5 * np.abs(paid).max())
    fit.cost.save(tmp_path / "cost.json")
    np.testing.assert_array_equal(
        ioc.load_cost(tmp_path / "cost.json", heater())(ROOMS, HEATS), paid
    )
    learner.policy.save(tmp_path / "policy.npz")
    loaded = ioc.load_policy(tmp_path / "policy.npz", heater())
    np.testing.assert_array_equal(loaded.predict(ROOMS)[0], learner.policy.predict(ROOMS)[0])
    assert len(fit.plot().axes) >= 3


def test_the_controller_matches_the_expert_and_lowers_its_cost_on_another_plant(learnt):
    learner, fit = learnt
    assert discomfort(acting(learner.policy)) < 1.1 * discomfort(thermostat)
    snug = heater(leak=0.05)
    told, untold = (
        episodes(snug, acting(policy), count=100).costs(fit.cost.with_model(snug)).mean()
        for policy in (learner.policy_for(snug), learner.policy)
    )
    assert told < 0.75 * untold


def test_an_ending_that_the_expert_avoids_never_pays_and_needs_no_table(monkeypatch):
    monkeypatch.delattr("ioc_gym.control.table.Table.lookahead")
    model = heater(terminal=lambda x: x[..., 0] < 16)
    fit = learner_on(thermostats_log(), model, budget=0.05).train()
    own, off = (episodes(model, act).costs(fit.cost).mean() for act in (thermostat, _switched_off))
    assert fit.method == "formula"
    assert own < off


def _switched_off(x):
    return np.zeros((len(x), 1))


def test_version_4_opens_with_its_agent():
    policy = ioc.load_policy(FIXTURES / "controller_v4.npz", heater())
    assert np.abs(policy.predict(ROOMS)[0] - thermostat(ROOMS)).mean() < 0.05


@pytest.mark.parametrize("lost", ["agent/unit", "agent/mean", "agent/critic/parameters"])
def test_a_part_of_an_agent_is_damage(tmp_path, lost):
    arrays = dict(np.load(FIXTURES / "controller_v4.npz"))
    del arrays[lost]
    np.savez(path := tmp_path / "policy.npz", **arrays)
    with pytest.raises(ioc.InputError, match="damaged"):
        ioc.load_policy(path, heater())


def test_an_exact_expert_gets_its_own_terms_and_weights():
    """SciPy solves the Riccati equation of an expert that tracks a column in other units."""
    keep, drift, effort, ratio = 0.9, 0.95, 0.5, 0.02
    transition, push = np.diag([keep, drift]), np.array([[1.0], [0.0]])
    penalty, root = np.outer([1, -ratio], [1, -ratio]), np.sqrt(DISCOUNT)
    value = linalg.solve_discrete_are(root * transition, root * push, penalty, [[effort]])
    gain = DISCOUNT * push.T @ value @ transition / (effort + DISCOUNT * value[0, 0])
    model = ioc.Model(
        lambda x, a, w: x @ transition + a @ push.T + w * [0.1, 20],
        box(2),
        box(1),
        noise=[stats.norm()] * 2,
        state_names=["level", "order"],
        action_names=["flow"],
    )
    rng = np.random.default_rng(0)
    runs = simulate(model, lambda x: -x @ gain.T, rng.normal(size=(20, 2)) * [2, 60], 30, rng)
    fit = learner_on(record(model, runs), model, budget=0.1).train()
    weights = {name: weight for name, weight in fit.weights.items() if weight}
    assert (fit.method, fit.verdict) == ("formula", "good"), str(fit)
    assert weights.keys() == {"(level - 0.02*order)**2", "flow^2"}
    assert weights["flow^2"] / weights["(level - 0.02*order)**2"] == pytest.approx(effort, 1e-3)
    assert fit.standard_errors["flow^2"] < 1e-3


def pumping(x, a, w):
    level, price = x[..., 0], x[..., 1]
    # On a linear plant, a target that falls with the price would give the very same choices.
    filled = level - 0.06 * level**2 + (1.2 - 0.15 * level) * a[..., 0]
    following = filled, 2 + 0.8 * (price - 2) + 0.4 * w[..., 0]
    return np.stack(np.broadcast_arrays(*following), axis=-1)


def best_pumping(cost):
    """Value iteration on a fine grid of its own."""
    axes, pumps = (np.linspace(-1, 7, 81), np.linspace(-2, 6, 41)), np.arange(3.0)[:, None, None]
    disturbances, odds = np.polynomial.hermite_e.hermegauss(5)

    def to_go(x, values):
        ahead = pumping(x, pumps, disturbances[:, None, None, None])
        ahead = interpolate.interpn(axes, values, ahead, bounds_error=False, fill_value=None)
        return cost(*x.T, pumps[..., 0]) + DISCOUNT * np.average(ahead, 0, odds)

    values, nodes = np.zeros((81, 41)), np.dstack(np.meshgrid(*axes, indexing="ij")).reshape(-1, 2)
    for _ in range(60):
        values = to_go(nodes, values).min(axis=0).reshape(values.shape)
    return lambda x: to_go(x, values).argmin(axis=0)[:, None]


def test_an_exact_expert_with_discrete_actions_gets_its_own_terms_and_weights():
    names = {"state_names": ["level", "price"], "action_names": ["pumps"]}
    model = ioc.Model(pumping, box(2), Discrete(3), noise=[stats.norm()], **names)
    expert = best_pumping(lambda level, price, pumps: (level - 4) ** 2 + 1.5 * price * pumps)
    rng = np.random.default_rng(0)
    runs = simulate(model, expert, rng.uniform([0, 1], [6, 3], (40, 2)), 30, rng)
    fit = learner_on(record(model, runs), model, budget=0.1).train()
    assert np.count_nonzero(fit.cost.vector) == 2, str(fit)
    assert fit.weights["price*pumps"] / fit.weights["level^2"] == pytest.approx(1.5, 0.02)
    assert float(re.search(r"level - ([\d.]+)", fit.formula)[1]) == pytest.approx(4, 0.02)
    assert 0 < fit.standard_errors["level^2"] < 0.02


def test_a_narrow_column_that_no_action_moves_gets_no_warning():
    model = ioc.Model(
        lambda x, a: np.stack([0.9 * x[..., 0] + a[..., 0], x[..., 1] + 0 * a[..., 0]], axis=-1),
        box(2),
        box(1),
        state_names=["level", "weather"],
        action_names=["flow"],
    )
    rng = np.random.default_rng(0)
    starts = np.c_[rng.normal(size=20), np.ones(20)]
    log = record(model, simulate(model, lambda x: -0.5 * x[:, :1], starts, 10, rng))
    fit = learner_on(log, model, features={"level": "level**2", "flow": "flow**2"}).train()
    assert fit.verdict == "good"
    assert "weather" not in " ".join(fit.warnings)


def test_any_estimator_gives_a_formula_unless_a_feature_is_a_function():
    options = {"demonstrations": lqr_samples(64, 0), "model": linear_model(), "discount": 0.99}
    fit = ioc.CostLearner(features=SQUARES, **options).train()
    assert fit.formula == "0.872872*p**2 + 0.436436*v**2 + 0.218218*u**2"
    assert [aim.words for aim in fit.aims] == [f"keep {name} near 0" for name in "upv"]
    features = SQUARES | {"effort": lambda x, a: a[..., 0] ** 2}
    assert ioc.CostLearner(features=features, **options).train().formula is None


def test_the_method_says_what_it_cannot_do():
    with pytest.raises(ioc.InputError, match="Leave out horizon"):
        learner_on(thermostats_log(), heater(), method="formula", horizon=5).train()
