import json
from pathlib import Path

import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.cli.main import main
from mpc_logs import MASS_WEIGHTS, masses
from systems import episodes_of, learn, lqr_samples, make, worst_error


def first_actions(arguments):
    return arguments["demonstrations"][0][:, 0], arguments["demonstrations"][1][:, 0]


@pytest.mark.parametrize(("horizon", "terminal"), [(3, "running"), (8, None), (1, "running")])
def test_the_fit_the_file_and_the_policy_use_the_horizon(horizon, terminal, tmp_path):
    arguments = masses(horizon, terminal=terminal)
    learner = ioc.CostLearner(**arguments, horizon=horizon, terminal_cost=terminal, rng=0)
    fit = learner.train()
    assert (fit.verdict, fit.horizon) == ("good", horizon)
    assert worst_error(fit, MASS_WEIGHTS) < 1e-4
    fit.cost.save(tmp_path / "cost.json")
    loaded = ioc.MPC(arguments["model"], ioc.load_cost(tmp_path / "cost.json", arguments["model"]))
    states, expected = first_actions(arguments)
    for policy in (learner.policy, loaded):
        np.testing.assert_allclose(policy.predict(states)[0], expected, atol=1e-5)


def test_a_terminal_cost_with_weights_of_its_own(tmp_path):
    arguments, final = masses(4, terminal=[20, 0, 5, 0]), {"x0": "x0**2", "far": "x2**2"}
    arguments["features"] = {
        "state": "3 * x0**2 + 0.5 * x1**2 + x2**2 + 2 * x3**2",
        "x0": "2 * a0**2 + a1**2",
    }
    fit = learn(**arguments, horizon=4, terminal_cost=final)
    assert list(fit.weights) == ["state", "x0", "terminal_x0", "far"]
    assert worst_error(fit, [1, 0.1, 20, 5]) < 1e-4
    assert fit.cost([1, 0, 0, 0], [0, 0]) == pytest.approx(3 * fit.weights["state"])
    fit.cost.save(tmp_path / "cost.json")
    assert repr(ioc.load_cost(tmp_path / "cost.json", arguments["model"])) == repr(fit.cost)


@pytest.mark.parametrize(
    ("horizon", "rate", "terminal"),
    [(4, 0, "running"), (13, 0, "running"), (8, 0.5, "running"), (6, 0.5, None)],
)
def test_the_horizon_is_found(horizon, rate, terminal):
    fit = learn(**masses(horizon, rate, terminal), horizon="auto")
    assert (fit.verdict, fit.horizon, fit.cost.terminal_cost) == ("good", horizon, terminal)
    assert worst_error(fit, MASS_WEIGHTS + [rate] * bool(rate)) < 1e-4


def test_data_that_cannot_tell_the_horizon_says_so():
    fit = learn(lqr_samples(100, 0), make("LQR"), horizon="auto")
    assert fit.horizon is None
    assert "cannot tell the horizon" in fit.warnings[0]
    assert fit.verdict == "approximate"  # Two gains fit short plans too, with other weights.
    assert worst_error(fit, [1, 0.5, 0.25]) < 1e-6


def test_a_default_fit_points_to_a_short_horizon():
    fit = learn(**masses(5))
    assert fit.verdict == "approximate"
    assert "Pass horizon=5, terminal_cost='running'" in " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "not a count"),
        ({"horizon": "long"}, "not a count"),
        ({"terminal_cost": "running"}, "Pass horizon="),
        ({"horizon": 5, "terminal_cost": "same"}, "unknown"),
        ({"horizon": 5, "terminal_cost": {"push": "u**2"}}, "take an action"),
        ({"horizon": 5, "method": "grid"}, "without end"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ioc.InputError, match=message):
        ioc.CostLearner(demonstrations=None, venv=make("LQR"), **options)


def test_the_command_line_takes_a_horizon(tmp_path, capsys):
    env = make("LQR").unwrapped
    cost = ioc.Cost(env.model, env.features, [1, 2, 3], 0.99, horizon=6, terminal_cost="running")
    ioc.demonstrate(ioc.ModelEnv(env.model, cost), 20, 5, 0).save(tmp_path / "d.npz")
    command = (
        f"fit {tmp_path}/d.npz --env ioc_gym/LQR-v0 --horizon 6 --terminal-cost running --json"
    )
    assert main(command.split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["horizon"] == 6
    assert result["weights"]["effort"] / result["weights"]["position"] == pytest.approx(3)


def test_a_version_2_cost_file_still_opens():
    cost = ioc.load_cost(Path(__file__).parents[2] / "fixtures/cost_v2.json")
    assert (cost.horizon, cost.terminal_cost) == (7, {"end": "v**2"})
    assert cost([2, 0], [3], previous=[1]) == 1 * 4 + 2 * 4


def test_an_exact_horizon_is_named_though_the_budget_reaches_no_longer_one():
    env = make("PlanarQuadrotor")
    true, model = env.unwrapped.cost, env.unwrapped.model
    known = {"features": dict(true.features), "discount": true.discount}
    cost = ioc.Cost(model, weights=true.vector, horizon=7, terminal_cost="running", **known)
    expert, starts = ioc.MPC(model, cost), np.array([env.reset(seed=i)[0] for i in range(4)])
    shown = episodes_of(lambda x: expert.predict(x)[0], model.step, starts, 15)
    fit = learn(shown, model=model, method="kkt", budget=0.3, **known)
    assert any("plans only 7 steps" in text for text in fit.warnings)


def test_there_is_no_hint_where_the_budget_finishes_no_horizon(monkeypatch):
    monkeypatch.setattr("ioc_gym.estimators.judging.horizon.HINT_BUDGET", 1)
    env = make("InvertedPendulum")
    shown = ioc.demonstrate(env, 64, 1, 0)
    states = shown.observations
    fit = learn((states, shown.actions + 3 * np.sin(5 * states[:, :1])), env, method="sos")
    assert fit.verdict == "approximate"
    assert not any("plans only" in text for text in fit.warnings)
