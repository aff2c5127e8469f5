"""`score`, `simulate` and the picture of paths."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Discrete
from scipy import optimize, special, stats

import ioc_gym as ioc
import people
from ioc_gym.cli.main import main
from systems import box

DRIVING = {"features": people.DRIVING, "parameters": people.GUESSES, "discount": 0.99}


@pytest.fixture(scope="module")
def road():
    """A learner that has met four drivers, their further episodes, and the labels of those."""
    every, labels = people.drivers(np.random.default_rng(0), people=4, each=8, steps=80)
    learner = ioc.CostLearner(
        demonstrations=every[:16], model=people.road(), groups=labels[:16], rng=0, **DRIVING
    )
    return learner, learner.train(), every[:16], every[16:], labels[16:]


def rows(episodes):
    return np.concatenate([x[:-1] for x, _ in episodes]), np.concatenate([a for _, a in episodes])


def test_scores_are_those_of_the_policy_and_of_least_squares(road):
    learner, _, shown, unseen, _ = road
    scores = learner.score(unseen)
    gains = np.linalg.lstsq(np.c_[rows(shown)[0], np.ones(1280)], rows(shown)[1], rcond=None)[0]
    laws = {
        "own": (scores, lambda x: learner.policy.predict(x)[0]),
        "linear": (scores["baselines"]["linear"], lambda x: x @ gains[:3] + gains[3]),
    }
    for found, act in laws.values():
        before, errors = (actions - act(states) for states, actions in map(rows, (shown, unseen)))
        normal = stats.norm(0, np.sqrt(np.mean(before**2)))
        gaps = np.subtract(*people.gaps_under(act, unseen))[1:]
        assert found["action_error"] == pytest.approx(np.mean(errors**2))
        assert found["log_likelihood"] == pytest.approx(normal.logpdf(errors).sum())
        assert found["trajectory_error"]["gap"] == pytest.approx(np.mean(gaps**2))
        assert found["trajectory_error"]["lead"] == 0


def test_the_fit_reports_the_likelihood_that_its_own_episodes_score(road):
    learner, fit, shown, *_ = road
    assert learner.score(shown)["log_likelihood"] == pytest.approx(fit.log_likelihood, abs=0.01)


def test_one_draw_is_the_controller_behind_the_recorded_leader(road):
    learner, _, _, unseen, _ = road
    unequal = [(x[: 41 + i], a[: 40 + i]) for i, (x, a) in enumerate(unseen[:3])]
    drawn = learner.simulate(unequal)
    own = people.gaps_under(lambda x: learner.policy.predict(x)[0], unequal[:1])[0]
    assert drawn.episode_lengths.tolist() == [40, 41, 42]
    np.testing.assert_allclose(drawn.observations[:40, 0], own[:, 0])
    np.testing.assert_array_equal(drawn.observations[:, 2], rows(unequal)[0][:, 2])


def test_many_draws_have_bands_that_hold_the_record(road):
    learner, _, _, unseen, _ = road
    gaps = learner.simulate(unseen, draws=40).observations[:, 0].reshape(40, -1)
    low, high = np.quantile(gaps, [0.05, 0.95], axis=0)
    assert 0.75 < np.mean((low <= rows(unseen)[0][:, 0]) & (rows(unseen)[0][:, 0] <= high)) < 0.98


def test_each_episode_gets_its_own_groups_cost_and_a_stranger_the_common_one(road):
    learner, fit, _, unseen, labels = road
    gaps = learner.simulate(unseen, groups=labels).observations[:, 0].reshape(16, -1)
    own = people.gaps_under(fit.groups[1].control.controller(), unseen[1::4])[0]
    np.testing.assert_allclose(gaps[1::4], own.T)
    strangers = learner.simulate(unseen[:2], groups=["new", 1]).observations[:80]
    np.testing.assert_allclose(strangers, learner.simulate(unseen[:1]).observations)
    with pytest.raises(ioc.InputError, match="None of these labels"):
        learner.score(unseen, groups=labels.astype(str))
    with pytest.raises(ioc.InputError, match="3 labels"):
        learner.score(unseen, groups=labels[:3])


def test_the_picture_has_the_states_that_the_actions_move(road, tmp_path):
    learner, _, _, unseen, labels = road
    figure = learner.plot_paths(unseen, tmp_path / "paths.png", groups=labels)
    assert [axes.get_ylabel() for axes in figure.axes] == ["gap"] * 3 + ["speed"] * 3
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), unseen[1][0][:-1, 0])


def test_choices_are_scored_and_drawn_by_the_policys_odds():
    shown, model, features = people.choosers(np.random.default_rng(0))
    options = {"features": features, "parameters": {"home": 5}, "discount": 0.7}
    learner = ioc.CostLearner(demonstrations=shown, model=model, rng=0, **options)
    fit, (states, actions) = learner.train(), rows(shown)
    scores, logs = learner.score(shown), learner.policy.evaluate_actions(states, actions)[1]
    assert [scores["log_likelihood"], logs.sum()] == pytest.approx([fit.log_likelihood] * 2)
    shares = np.bincount(actions) / len(actions)
    constant = scores["baselines"]["constant"]
    assert constant["log_likelihood"] == pytest.approx(np.log(shares)[actions].sum(), abs=0.01)
    assert constant["action_error"] == pytest.approx(1 - shares.max())
    drawn = learner.simulate(shown, draws=5).actions[:, 0].astype(int)
    np.testing.assert_allclose(np.bincount(drawn) / len(drawn), shares, atol=0.02)


def test_the_linear_baseline_of_choices_is_a_logistic_regression():
    rng, model = np.random.default_rng(0), ioc.Model(lambda x, a: x / 2, box(1), Discrete(2))
    states = rng.uniform(-1, 2, (400, 1))
    chosen = (rng.random(400) < special.expit(4 * states[:, 0] - 2)).astype(int)
    shown, features = ioc.Demonstrations(states, chosen[:, None]), {"gap": "(x0 - a0)**2"}
    learner = ioc.CostLearner(demonstrations=shown, model=model, features=features, rng=0)
    learner.train()

    def surprise(line):
        return -stats.bernoulli(special.expit(np.polyval(line, states[:, 0]))).logpmf(chosen).sum()

    found = learner.score(shown)["baselines"]["linear"]["log_likelihood"]
    assert found == pytest.approx(-optimize.minimize(surprise, [0, 0]).fun, abs=0.01)


def test_the_command_line_holds_episodes_out(tmp_path, capsys):
    shown = people.reaches(np.random.default_rng(0), 20)
    ioc.Demonstrations.of(shown).save(path := tmp_path / "reaches.npz")
    command = f"fit {path} --model people:arm --parameter goal=0 --discount auto".split()
    command += [f"--feature={name}={text}" for name, text in people.REACHING.items()]
    assert not main([*command, "--holdout", "0.25", "--json"])
    result = json.loads(capsys.readouterr().out)
    assert result["holdout"]["steps"] == 100
    assert result["holdout"]["action_error"] == pytest.approx(0.3**2, 0.3)
    assert result["parameters"]["goal"] == pytest.approx(1, 0.1)

    assert not main([*command, "--holdout", str(path), "--plot-paths", str(tmp_path / "paths.png")])
    assert "On 400 held-out steps" in capsys.readouterr().out
    assert (tmp_path / "paths.png").exists()
    assert main([*command, "--holdout", "2"]) == 1
    assert "share between 0 and 1" in capsys.readouterr().err


def test_the_example_tells_its_conditions_apart(tmp_path):
    example = runpy.run_path(Path(__file__).parents[2] / "examples/tracking.py")
    fit = example["main"](tmp_path / "tracking.png")
    assert fit.groups_p_value < 0.01
    for condition, gain in example["GAINS"].items():
        own = fit.groups[condition]
        assert np.sqrt(own.weights["error"] / own.weights["effort"]) == pytest.approx(
            0.3 * gain, 0.2
        )
        assert own.parameters["offset"] == pytest.approx(2, abs=1)
