"""Estimates, parameters, paths and groups, against solvers and optimisers that are not ours."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box
from scipy import optimize, special, stats

import ioc_gym as ioc
import people
from mazes import action_values, episodes, random_system

DRIVING = {"features": people.DRIVING, "parameters": people.GUESSES, "discount": 0.99}
REACHING = {"features": people.REACHING, "parameters": {"goal": 0.0}, "discount": 0.85}


def learner(demonstrations, model, **options):
    return ioc.CostLearner(demonstrations=demonstrations, model=model, rng=0, **options)


def fitted(demonstrations, model, **options):
    return learner(demonstrations, model, **options).train()


def surprises(kernel, costs, discount, shown):
    """Minus the log-probability of each choice."""
    q = action_values(kernel, costs, discount, soft=True)[0] if discount else costs
    states = np.concatenate([seen[: len(done)] for seen, done in shown])
    return -special.log_softmax(-q, axis=1)[states, np.concatenate([done for _, done in shown])]


def by_scipy(losses, start):
    """The maximum likelihood, its errors from the scores' outer product, and its value."""
    found = optimize.minimize(lambda z: losses(z).sum(), start, jac="3-point")
    scores = optimize.approx_fprime(found.x, losses, 1e-6)
    return found.x, np.sqrt(np.linalg.inv(scores.T @ scores).diagonal()), -found.fun


@pytest.mark.parametrize(("discount", "nonnegative"), [(0.9, False), (0.9, True), (0, False)])
def test_choices_have_the_estimates_and_errors_of_a_plain_optimiser(discount, nonnegative):
    kernel, rng = people.engines([0.3, 0.5, 0.2], 30), np.random.default_rng(0)

    def costs(z):
        return np.c_[0.001 * z[1] * np.arange(30), np.full(30, z[0])]

    odds = special.softmax(-action_values(kernel, costs([4, 40]), 0.9, soft=True), axis=2)
    shown = episodes(kernel, odds, 10, 40, rng)
    options = {"features": people.ENGINE, "discount": discount, "nonnegative": nonnegative}
    fit = fitted(shown, ioc.Model.from_table(kernel), **options)
    values, errors, total = by_scipy(
        lambda z: surprises(kernel, costs(z), discount, shown), [4, 40]
    )
    np.testing.assert_allclose(list(fit.estimates.values()), values, rtol=2e-3)
    np.testing.assert_allclose(list(fit.estimate_errors.values()), errors, rtol=2e-3)
    np.testing.assert_allclose(fit.cost.vector, values / np.linalg.norm(values), rtol=2e-3)
    assert fit.log_likelihood == pytest.approx(total, abs=1e-3)
    assert fit.intervals["RC"] == pytest.approx(
        stats.norm.interval(0.95, values[0], errors[0]), 2e-3
    )
    assert f"Log-likelihood: {fit.log_likelihood:.3f}" in str(fit)


def test_so_do_a_parameter_and_the_discount():
    shown, model, features = people.choosers(np.random.default_rng(0), count=30)
    fit = fitted(shown, model, features=features, parameters={"home": 7}, discount="auto")
    kernel = random_system(np.random.default_rng(0), successors=1, features=1)[0]

    def losses(z):
        costs = z[0] * features["fancy"] + z[1] * (np.c_[:12] - z[2]) ** 2
        return surprises(kernel, costs, np.clip(z[3], 0.1, 0.9), shown)

    values, errors, total = by_scipy(losses, [1, 0.05, 4, 0.7])
    np.testing.assert_allclose(list(fit.estimates.values()), values, rtol=1e-3)
    np.testing.assert_allclose(list(fit.estimate_errors.values()), errors, rtol=1e-2)
    assert fit.log_likelihood == pytest.approx(total, abs=1e-3)
    assert fit.parameters == {"home": fit.estimates["home"], "discount": fit.cost.discount}


@pytest.mark.parametrize(
    ("groups", "discount", "values", "errors"),
    [
        ([4], 0.9999, (10.0750, 2.2930), (1.582, 0.639)),
        ([4], 0, (7.6358, 71.5133), (0.7197, 13.778)),
        ([1, 2, 3], 0.9999, (11.7270, 4.8259), (2.602, 1.792)),
        ([1, 2, 3], 0, (8.2985, 109.9031), (1.0417, 26.163)),
    ],
)
def test_table_nine_of_rust(groups, discount, values, errors):
    if not (path := Path(os.environ.get("IOC_GYM_PUBLIC_DATA", ""), "rust_bus/buses.csv")).exists():
        pytest.skip("The public data is not here.")
    fit = fitted(*people.buses(path, groups), features=people.ENGINE, discount=discount)
    np.testing.assert_allclose(list(fit.estimates.values()), values, rtol=0.005)
    np.testing.assert_allclose(list(fit.estimate_errors.values()), errors, rtol=0.03)


def test_an_exact_expert_gives_its_set_point_and_its_discount(tmp_path):
    shown = people.reaches(np.random.default_rng(0), 10, goal=-1.5, noise=0)
    fit = fitted(shown, people.arm(), **REACHING | {"discount": "auto"})
    assert fit.parameters == pytest.approx({"goal": -1.5, "discount": 0.85}, 1e-4)
    assert fit.weights["effort"] / fit.weights["place"] == pytest.approx(0.2, 1e-4)
    assert fit.verdict == "good"
    fit.cost.save(tmp_path / "cost.json")
    assert ioc.load_cost(tmp_path / "cost.json", people.arm())([-1.5, 0, 0], [0]) < 1e-8


def test_a_parameter_of_a_cost_that_is_not_quadratic():
    model, features = people.arm(), {"place": "sqrt(width + x0**2)", "effort": "a0**2"}
    truth = ioc.Cost(model, features | {"place": "sqrt(0.5 + x0**2)"}, [1, 0.2], 0.8)
    states = np.random.default_rng(0).normal(size=(80, 3)) * [2, 1, 1]
    shown = states, ioc.MPC(model, truth).predict(states)[0]
    fit = fitted(shown, model, features=features, parameters={"width": 2}, discount=0.8)
    assert fit.parameters["width"] == pytest.approx(0.5, 1e-3)


def test_without_a_likelihood_there_are_no_estimates():
    shown = people.reaches(np.random.default_rng(0), 10, goal=0, noise=0)
    fit = fitted(shown, people.arm(), features={"place": "x0**2", "effort": "a0**2"}, discount=0.85)
    assert fit.estimates is fit.estimate_errors is fit.log_likelihood is None
    assert fit.parameters == fit.groups == {}


def test_what_the_data_cannot_fix_is_named():
    features = people.REACHING | {"place": "(x0 - goal - offset)**2"}
    options = REACHING | {"features": features, "parameters": {"goal": 0, "offset": 0}}
    fit = fitted(people.reaches(np.random.default_rng(0)), people.arm(), **options)
    assert fit.verdict == "unidentified"
    assert "cannot fix 'goal', 'offset'" in fit.warnings[0]
    assert sum(fit.parameters.values()) == pytest.approx(1, abs=0.05)
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["estimate_errors"]["goal"] is None


def test_a_discount_that_changes_no_choice_is_not_fixed():
    kernel, features = np.full((4, 2, 4), 1 / 4), {"push": "action"}
    odds = np.tile([0.8, 0.2], (1, 4, 1))
    shown = episodes(kernel, odds, 20, 20, np.random.default_rng(0))
    fit = fitted(shown, ioc.Model.from_table(kernel), features=features, discount="auto")
    assert np.isnan(fit.estimate_errors["discount"])
    assert fit.verdict == "unidentified"


@pytest.mark.parametrize("seed", range(3))
def test_lasting_noise_biases_single_actions_and_not_paths(seed):
    shown = people.reaches(np.random.default_rng(seed), 200, 30, noise=0.6, lasting=0.9)
    truth, misses = 0.2 / np.hypot(1, 0.2), {}
    for match in ("auto", "actions"):
        fit = fitted(shown, people.arm(), match=match, **REACHING)
        misses[match] = abs(fit.estimates["effort"] - truth) / fit.estimate_errors["effort"]
    assert misses["auto"] < 3 < misses["actions"]


@pytest.mark.parametrize("lasting", [0, 0.8])
def test_errors_match_the_scatter_of_the_estimates(lasting):
    scores = []
    for seed in range(20):
        shown = people.reaches(np.random.default_rng(seed), steps=10, noise=0.5, lasting=lasting)
        fit = fitted(shown, people.arm(), **REACHING)
        truth = {"effort": 0.2 / np.hypot(1, 0.2), "goal": 1}
        scores += [
            (fit.estimates[name] - truth[name]) / fit.estimate_errors[name] for name in truth
        ]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("extra", [{}, {"jerk": "(pedal - prev(pedal))**2"}])
def test_drivers_are_predicted_as_well_as_by_a_linear_law(extra):
    every, _ = people.drivers(np.random.default_rng(0), people=40, each=1, steps=150)
    shown, unseen = every[:20], every[20:]
    trained = learner(shown, people.road(), **DRIVING | {"features": people.DRIVING | extra})
    fit = trained.train()
    linear = np.mean(np.subtract(*people.gaps_under(people.linear_driver(shown), unseen)) ** 2)
    assert trained.score(unseen)["trajectory_error"]["gap"] < 1.1 * linear
    assert "whole paths" in fit.explanation
    assert fit.verdict != "poor"


def test_features_that_miss_the_task_are_poor():
    shown, _ = people.drivers(np.random.default_rng(0), people=10, each=1, steps=150)
    features = {"pace": "(speed - cruise)**2", "effort": "pedal**2"}
    fit = fitted(shown, people.road(), features=features, parameters={"cruise": 5}, discount=0.99)
    assert fit.verdict == "poor"


@pytest.mark.parametrize("match", ["auto", "actions"])
@pytest.mark.parametrize(("moving", "grain"), [(0.25, 1e-9), (1, 4)])
def test_bursts_and_rounding_are_no_outliers(moving, grain, match):
    rng, gain = np.random.default_rng(0), 0.05
    targets, cursors = np.cumsum(rng.normal(size=(400, 20)), axis=0), [np.zeros(20)]
    for target in targets[:-1]:
        wanted = gain / moving * (target - cursors[-1]) + rng.normal(size=20)
        cursors.append(cursors[-1] + (rng.random(20) < moving) * grain * np.round(wanted / grain))
    states, moves = np.stack([targets, cursors], -1), np.diff(cursors, axis=0)[..., None]
    model = ioc.Model(
        lambda x, a, w: x + np.concatenate(np.broadcast_arrays(w, a), -1),
        people.unbounded(2),
        Box(-50, 50, (1,)),
        noise=[stats.norm()],
    )
    features = {"error": "(x0 - x1)**2", "effort": "a0**2"}
    shown = list(zip(states.swapaxes(0, 1), moves.swapaxes(0, 1), strict=True))
    fit = fitted(shown, model, features=features, discount=0.99, match=match)
    ahead = states[:-1, :, 0] - states[:-1, :, 1]
    mean_gain = np.sum(ahead * moves[..., 0]) / np.sum(ahead**2)
    assert fit.control.controller()(np.array([[1.0, 0]]))[0, 0] == pytest.approx(mean_gain, 0.15)
    assert fit.verdict != "poor"
    assert np.isfinite(list(fit.estimate_errors.values())).all()
    assert not any("outliers" in text for text in fit.warnings)


def crowd(seed, spread, count):
    """Two short episodes of each person, their labels, and each one's goal and log of effort."""
    rng = np.random.default_rng(seed)
    own = [1, np.log(0.2)] + spread * rng.normal(size=(count, 2))
    shown = [
        each
        for goal, log in own
        for each in people.reaches(rng, 2, 8, goal, np.exp(log), noise=0.5)
    ]
    return shown, np.repeat([f"p{who}" for who in range(count)], 2), own


def test_groups_lie_nearer_the_truth_than_one_cost_and_than_separate_ones():
    shown, labels, own = crowd(0, 0.3, 12)
    options = REACHING | {"match": "actions"}
    fit = fitted(shown, people.arm(), groups=labels, **options)
    alone = [fitted(shown[i : i + 2], people.arm(), **options) for i in range(0, 24, 2)]

    def miss(fits):
        found = [
            [f.parameters["goal"], np.log(f.weights["effort"] / f.weights["place"])] for f in fits
        ]
        return np.mean((found - own) ** 2)

    assert list(fit.groups) == [f"p{who}" for who in range(12)]
    assert miss(fit.groups.values()) < min(miss([fit] * 12), miss(alone))
    assert fit.groups_p_value < 0.05
    assert "p11" in str(fit)


def test_groups_that_are_alike_are_seldom_said_to_differ():
    values = []
    for seed in range(12):
        shown, labels, _ = crowd(seed, 0, count=3)
        values.append(fitted(shown, people.arm(), groups=labels, **REACHING).groups_p_value)
    assert stats.kstest(values, "uniform").pvalue > 0.01


def test_one_short_episode_each_shows_no_difference_between_groups():
    shown = people.reaches(np.random.default_rng(0), 6, 20, noise=0.5, lasting=0.9)
    fit = fitted(shown, people.arm(), groups=range(6), match="trajectories", **REACHING)
    assert np.isnan(fit.groups_p_value)
    assert any("One short episode" in text for text in fit.warnings)


def test_groups_of_unmarked_choices_keep_their_labels():
    rng, parts = np.random.default_rng(0), []
    for home in (2, 8):
        (shown,), model, features = people.choosers(rng, 1, 1500, home)
        parts.append((shown[0][:-1], shown[1]))
    rows, labels = tuple(map(np.concatenate, zip(*parts, strict=True))), np.repeat([2, 8], 1500)
    fit = fitted(
        rows, model, features=features, parameters={"home": 5}, discount=0.7, groups=labels
    )
    for home, own in fit.groups.items():
        assert abs(own.parameters["home"] - home) < 3 * own.estimate_errors["home"] < 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"goal": 0, "gaol": 1}}, "No feature uses the parameter 'gaol'"),
        ({"parameters": None}, "unknown name 'goal'"),
        ({"parameters": {"goal": 0, "x1": 1}}, "'x1' has a name that is taken"),
        ({"parameters": {"goal": float("nan")}}, "Pass a number to start from"),
        ({"parameters": {"goal": 0, "discount": 0.9}}, "Pass discount='auto'"),
        ({"parameters": ["goal"]}, "is not a dict"),
        ({"groups": [0, 1]}, "2 labels, and the demonstrations have 3 episodes"),
        ({"groups": [0, None, 1]}, "None, which is no label"),
        ({"groups": "abc"}, "is not a list"),
        ({"match": "paths"}, "match='paths' is unknown"),
        ({"features": "auto", "parameters": None, "discount": "auto"}, "features of your own"),
    ],
)
def test_bad_questions_are_refused_at_once(options, message):
    shown = people.reaches(np.random.default_rng(0), 3)
    with pytest.raises((ioc.InputError, TypeError), match=message):
        learner(shown, people.arm(), **REACHING | options)


def test_the_intervals_of_two_weights_at_unit_norm_agree():
    fit = fitted(people.reaches(np.random.default_rng(0), 10), people.arm(), **REACHING)
    ends = np.hypot(fit.intervals["place"], fit.intervals["effort"][::-1])
    np.testing.assert_allclose(ends, 1)


def test_paths_need_successive_steps():
    rows = np.random.default_rng(0).normal(size=(100, 4))
    with pytest.raises(ioc.InputError, match="needs successive steps"):
        fitted((rows[:, :3], rows[:, 3:]), people.arm(), match="trajectories", **REACHING)


def test_a_parameter_may_share_its_name_with_a_feature():
    features = {"goal": "(x0 - goal)**2", "effort": "a0**2"}
    fit = fitted(
        people.reaches(np.random.default_rng(0)), people.arm(), **REACHING | {"features": features}
    )
    assert list(fit.estimates) == ["goal (weight)", "effort", "goal"]


@pytest.mark.parametrize("soft", [True, False])
def test_forbidden_actions_are_as_good_as_endlessly_dear(soft):
    rng = np.random.default_rng(1)
    kernel, features = random_system(rng)
    allowed = rng.random(kernel.shape[:2]) < 0.7
    allowed[:, 0] |= ~allowed.any(axis=1)

    def costs(weights):
        return np.where(allowed, np.tensordot(weights, features, 1), 1e6)

    q = action_values(kernel, costs([1, -0.5, 0.7]), 0.9, soft)
    shown = episodes(kernel, special.softmax(-q * (1 if soft else 1e6), axis=2), 30, 20, rng)
    model = ioc.Model.from_table(kernel * allowed[..., None], allowed=allowed)
    trained = learner(shown, model, features=dict(zip("abc", features, strict=True)), discount=0.9)
    fit = trained.train()
    odds = trained.policy.get_distribution(np.arange(12)).distribution.probs.numpy()
    assert not odds[~allowed].any()
    if soft:
        values = by_scipy(lambda z: surprises(kernel, costs(z), 0.9, shown), [1, 0, 1])[0]
        np.testing.assert_allclose(list(fit.estimates.values()), values, rtol=1e-3)
    else:
        assert (fit.method, trained.score(shown)["action_error"]) == ("lp", 0)


def test_bad_masks_and_forbidden_choices_are_refused():
    kernel, allowed = np.full((2, 2, 2), 0.5), np.array([[True, False], [True, True]])
    with pytest.raises(ioc.InputError, match=r"in the shape \(2, 2\)"):
        ioc.Model.from_table(kernel, allowed=[True, False])
    with pytest.raises(ioc.InputError, match="State 0 allows no action"):
        ioc.Model.from_table(kernel, allowed=[[0, 0], [1, 1]])
    with pytest.raises(ioc.InputError, match="action 1 in state 0"):
        fitted([([0, 1, 0], [1, 1])], ioc.Model.from_table(kernel, allowed=allowed))


@pytest.mark.parametrize("guess", [-8, 1])
def test_a_first_guess_where_the_feature_is_flat_leaves_the_error_alone(guess):
    shown = people.reaches(np.random.default_rng(0))
    plain = fitted(shown, people.arm(), **REACHING)
    features = people.REACHING | {"place": "(x0 - exp(goal))**2"}
    fit = fitted(shown, people.arm(), features=features, parameters={"goal": guess}, discount=0.85)
    by_delta_method = plain.estimate_errors["goal"] / plain.estimates["goal"]
    assert fit.estimate_errors["goal"] == pytest.approx(by_delta_method, 0.02)


def test_a_few_short_trials_are_enough_to_beat_a_constant():
    shown = people.reaches(np.random.default_rng(0), 8, 10, noise=0.6, lasting=0.7)
    assert fitted(shown, people.arm(), match="trajectories", **REACHING).verdict == "approximate"


def test_a_cost_that_lets_one_state_drift_is_poor():
    shown, features = people.reaches(np.random.default_rng(0)), {"pace": "x1**2", "effort": "a0**2"}
    fit = fitted(shown, people.arm(), features=features, discount=0.85, match="trajectories")
    assert fit.verdict == "poor"
    assert "variance of 'x0'" in fit.warnings[0]
