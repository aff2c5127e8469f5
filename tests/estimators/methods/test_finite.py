"""The linear program and maximum causal entropy, on finite systems."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, sparse, special

import ioc_gym as ioc
from ioc_gym.estimators.evidence import likelihood
from mazes import (
    action_values,
    best_actions,
    episodes,
    expected_return,
    played,
    random_system,
    softmax_fit,
)

TAXI = next(name for name in gym.registry if name.startswith("Taxi"))


def trained(env, count=100, lapses=0.0, **options):
    best = best_actions(env)
    shown = played(env, best.__getitem__, count, lapses=lapses)[0]
    learner = ioc.CostLearner(demonstrations=shown, venv=env, rng=0, **options)
    fit = learner.train()
    own = learner.policy.predict(np.arange(len(best)), deterministic=True)[0]
    return learner, fit, expected_return(env, own) / expected_return(env, best)


@pytest.fixture(scope="module")
def lake():
    return trained(gym.make("FrozenLake8x8-v1"))


def test_a_slippery_lake_is_about_its_goal(lake):
    _, fit, share = lake
    assert (fit.method, fit.verdict, fit.suboptimality) == ("lp", "unidentified", 0)
    assert share > 0.999
    assert len(fit.weights) == 64
    assert fit.aims[0].words == "reach state 63 (row 7, column 7)"
    assert "fewest weights" in fit.warnings[0]


def test_a_taxi_serves_passengers_that_it_never_saw():
    _, fit, share = trained(gym.make(TAXI), count=30)
    assert share == pytest.approx(1)
    assert [aim.words for aim in fit.aims] == ["end the episode soon"]
    assert len(str(fit).splitlines()) < 30


def test_random_lapses_are_not_taken_for_aims():
    _, fit, share = trained(gym.make("FrozenLake8x8-v1"), lapses=0.15)
    assert fit.method == "entropy"
    assert share > 0.97
    assert any("look random" in text for text in fit.warnings)


def test_the_reward_alone_has_the_same_optimum(lake):
    """It must pay for the state in which an episode ends, or holes would be like the goal."""
    learner, env = lake[0], gym.make("FrozenLake8x8-v1")
    kernel, rewards = np.zeros((64, 4, 64)), np.zeros((64, 4))
    for state, action in np.ndindex(64, 4):
        for odds, following, _, ends in env.unwrapped.P[state][action]:
            step = (np.array([each]) for each in (state, action, following, ends))
            rewards[state, action] += odds * learner.reward_net.predict(*step)[0]
            kernel[state, action, following] += odds * (not ends)
    q = action_values(kernel, -rewards, 0.99)[0]
    assert expected_return(env, q.argmin(axis=1)) > 0.97 * expected_return(env, best_actions(env))
    np.testing.assert_allclose(lake[1].value(np.c_[:64]), q.min(axis=1), atol=1e-5)


def test_the_cost_carries_to_a_lake_that_is_not_slippery(lake, tmp_path):
    firm = gym.make("FrozenLake8x8-v1", is_slippery=False)
    lake[0].policy.save(tmp_path / "policy.npz")
    for policy in (lake[0].policy_for(firm), ioc.load_policy(tmp_path / "policy.npz", firm)):
        shown, total = played(firm, lambda state, p=policy: p.predict(state)[0].item(), 1)
        assert (total, len(shown[0][1])) == (1, 14)
    with pytest.raises(ValueError, match="Pass one with the same"):
        lake[0].policy_for("FrozenLake-v1")


def test_a_saved_cost_finds_its_lake_again(lake, tmp_path):
    lake[1].cost.save(tmp_path / "cost.json")
    cost = ioc.load_cost(tmp_path / "cost.json")
    np.testing.assert_array_equal(cost(np.arange(64), 0), lake[1].cost.vector)


def test_a_grid_world_is_drawn_as_a_map(lake, tmp_path):
    axes = lake[1].plot(tmp_path / "map.png").axes[0]
    np.testing.assert_array_equal(axes.images[0].get_array().ravel(), lake[1].cost.vector)
    assert len(axes.collections[0].get_offsets()) == 53  # an arrow for each state that goes on


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("horizon", [None, 6])
def test_the_program_makes_an_optimal_expert_optimal(seed, horizon):
    rng = np.random.default_rng(seed)
    kernel, features = random_system(rng, states=20)
    q = action_values(kernel, np.tensordot(rng.normal(size=3), features, 1), 0.9, steps=horizon)
    shown = episodes(kernel, special.softmax(-1e9 * q, axis=2), 3, 6, rng)
    fit = ioc.CostLearner(
        demonstrations=shown,
        model=ioc.Model.from_table(kernel, horizon=horizon),
        features=dict(zip("fgh", features, strict=True)),
        discount=0.9,
    ).train()
    assert fit.method == "lp"
    own = action_values(kernel, np.tensordot(fit.cost.vector, features, 1), 0.9, steps=horizon)
    for states, actions in shown:
        met = own[np.arange(6) % len(own), states[:-1]]
        np.testing.assert_allclose(met[np.arange(6), actions], met.min(axis=1), atol=1e-7)


def test_the_program_says_so_when_the_expert_is_not_optimal():
    fit = softmax_fit(0, method="lp")[0]
    assert fit.suboptimality > 0.05
    assert any("are optimal for it" in text or "No weights" in text for text in fit.warnings)


@pytest.mark.parametrize("horizon", [None, 8])
def test_newtons_optimum_is_that_of_a_search_without_derivatives(horizon):
    fit, rng = softmax_fit(3, horizon)[0], np.random.default_rng(3)
    kernel, features = random_system(rng)
    states, actions = (
        each[:, 0].astype(int) for each in (fit.control.task.states, fit.control.task.actions)
    )
    stages = np.arange(len(states)) % (horizon or 1)

    def loss(weights):
        q = action_values(kernel, np.tensordot(weights, features, 1), 0.9, True, horizon or 120)
        return -special.log_softmax(-q, axis=2)[stages, states, actions].sum()

    start = 1.2 * fit.cost.vector / fit.control.task.noise.temperature + 0.1
    best = optimize.minimize(loss, start, method="Powell", options={"xtol": 1e-3, "ftol": 1e-7}).x
    assert (fit.method, fit.verdict) == ("entropy", "good")
    np.testing.assert_allclose(
        fit.cost.vector / fit.control.task.noise.temperature, best, atol=3e-3
    )


def test_conjugate_gradients_reach_the_same_weights(monkeypatch):
    formed = softmax_fit(1)[0]
    monkeypatch.setattr(likelihood, "MOST_TERMS", 0)
    np.testing.assert_allclose(softmax_fit(1)[0].cost.vector, formed.cost.vector, atol=1e-3)


def test_a_feature_a_state_needs_no_table_of_samples_by_states():
    count, rng = 2000, np.random.default_rng(0)
    moves = [sparse.eye_array(count, format="csr")[np.arange(count) - step] for step in (1, 2)]
    actions = rng.integers(2, size=(100, 50, 1))
    starts = rng.integers(count, size=(100, 1, 1))
    states = np.hstack([starts, starts - np.cumsum(actions + 1, axis=1)]) % count
    model = ioc.Model.from_table(moves)
    learner = ioc.CostLearner(demonstrations=(states, actions), model=model, discount=0.5)
    tracemalloc.start()
    try:
        fit, peak = learner.train(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert fit.aims == ()
    assert peak < 8 * count * actions.size / 2


@pytest.mark.long
def test_intervals_cover():
    covered = []
    for seed in range(200):
        fit, truth = softmax_fit(seed)
        margins = 1.96 * np.array(list(fit.standard_errors.values()))
        covered.append(np.abs(fit.cost.vector - truth) < margins)
    assert 0.9 <= np.mean(covered, axis=0).min() <= np.mean(covered, axis=0).max() <= 0.98


def test_a_missing_feature_and_a_needless_one_are_named():
    features = dict(zip("fgh", random_system(np.random.default_rng(2))[1], strict=True))
    lacking = softmax_fit(2, features={"f": features["f"], "g": features["g"]})[0]
    assert lacking.verdict in ("approximate", "poor")
    spare = softmax_fit(2, features=features | {"time": "1"})[0]
    assert spare.verdict == "unidentified"
    assert "identify 3 of 4" in spare.warnings[0]
    assert "They involve 'time'." in spare.warnings[0]


def test_an_expert_that_only_tosses_coins_is_poor():
    rng = np.random.default_rng(0)
    kernel = random_system(rng)[0]
    shown = episodes(kernel, np.full((1, 12, 3), 1 / 3), 50, 30, rng)
    assert (
        ioc.CostLearner(demonstrations=shown, model=ioc.Model.from_table(kernel)).train().verdict
        == "poor"
    )


@pytest.mark.parametrize(("horizon", "terms"), [(None, 300), (6, 6), (6, 7)])
def test_an_occupancy_gives_the_weights_exactly(horizon, terms):
    rng, truth = np.random.default_rng(0), np.array([0.6, -0.8])
    kernel, observations = random_system(rng)[0], rng.normal(size=(12, 2))
    costs = np.tile(2 * observations @ truth, (3, 1)).T
    odds = special.softmax(-action_values(kernel, costs, 0.9, True, horizon), axis=2)
    laws = [start := np.eye(12)[0]]
    for t in range(terms - 1):
        laws.append(0.9 * np.einsum("s,sa,san->n", laws[-1], odds[t % len(odds)], kernel))
    model = ioc.Model.from_table(kernel, horizon=horizon, start=start, observations=observations)
    fit = ioc.CostLearner(demonstrations=sum(laws), model=model, discount=0.9).train()
    assert (list(fit.weights), fit.verdict) == (["o0", "o1"], "good")
    np.testing.assert_allclose(fit.cost.vector, truth, atol=1e-4)
    if terms != horizon:
        np.testing.assert_allclose(fit.occupancy, sum(laws), atol=1e-4)


def test_an_occupancy_that_counts_last_states_is_matched_in_a_corridor():
    """A search that takes the last states' part for fixed goes round in circles here."""
    rng, horizon = np.random.default_rng(4), 6
    ends = np.clip(np.arange(12)[:, None] + [-1, 0, 1], 0, 11)
    kernel = 0.8 * np.eye(12)[ends] + 0.2 * np.eye(12)[ends].mean(axis=1, keepdims=True)
    costs = np.tile(2 * rng.normal(size=(12, 1)), 3)
    laws = [start := np.eye(12)[6]]
    for odds in special.softmax(-action_values(kernel, costs, 1, True, horizon), axis=2):
        laws.append(np.einsum("s,sa,san->n", laws[-1], odds, kernel))
    model = ioc.Model.from_table(kernel, horizon=horizon, start=start)
    fit = ioc.CostLearner(demonstrations=sum(laws), model=model).train()
    np.testing.assert_allclose(fit.occupancy, sum(laws), atol=1e-4)


def test_a_noisy_experts_policy_draws_as_it_did(tmp_path):
    from ioc_gym.rl.policies import policy_of

    fit, rng = softmax_fit(0, count=600)[0], np.random.default_rng(0)
    kernel, features = random_system(rng)
    q = action_values(kernel, np.tensordot(rng.normal(size=3), features, 1), 0.9, True)[0]
    policy_of(fit.control).save(tmp_path / "policy.npz")
    named = {f"f{i}": each for i, each in enumerate(features)}
    policy = ioc.load_policy(tmp_path / "policy.npz", fit.cost.model, features=named)
    drawn = policy.predict(np.full(4000, 5))[0]
    np.testing.assert_allclose(np.bincount(drawn) / 4000, special.softmax(-q[5]), atol=0.04)
    assert np.ptp(policy.predict(np.full(50, 5), deterministic=True)[0]) == 0
