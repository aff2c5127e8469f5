import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from systems import SQUARES, box, data_warnings, distance, learn, linear_model, make, worst_error

ENV, TRUTH = make("LQR"), [1, 0.5, 0.25]
DEMOS = ioc.demonstrate(ENV, 30, 10, 0)
X = np.concatenate(
    [DEMOS.observations.reshape(30, 10, 2), DEMOS.final_observations[:, None]], axis=1
)
U = DEMOS.actions.reshape(30, 10, 1)


def episodes(observations, actions):
    return list(zip(observations, actions, strict=True))


def with_resets(observations):
    return np.concatenate([observations[:, :-1], np.roll(observations[:, :1], -1, axis=0)], axis=1)


@pytest.mark.parametrize(
    ("demos", "note"),
    [
        (episodes(X, U), None),
        (episodes(X[:, :-1], U[..., 0]), None),
        (episodes(X.tolist(), U.tolist()), None),
        (episodes(X[:2], U[:2]), None),
        ((X, U), None),
        ((X[0], U[0]), None),
        ([(X[0].astype(np.float32), U[0]), (X[1], U[1].astype(np.float32))], None),
        ([(X[i, : i % 10 + 2], U[i, : i % 10 + 1]) for i in range(30)], None),
        (episodes(X[:, :1], U[:, :1]), None),
        ((DEMOS.observations, DEMOS.actions), None),
        ([(DEMOS.observations, DEMOS.actions)], "split into episodes at 29 jumps"),
        ([(X[:, :2].reshape(-1, 2), U[:, :2].reshape(-1, 1))], "split into episodes"),
        ([(X[:, 0], U[:, 0])], None),
        (episodes(with_resets(X), U), "last observation is a reset"),
        (episodes(with_resets(X[:, :2]), U[:, :1]), "last observation is a reset"),
        (episodes(X, np.pad(U, ((0, 0), (0, 1), (0, 0)))), "zero, so it was dropped as padding"),
        (episodes(X, np.pad(U, ((0, 0), (0, 1), (0, 0)), "edge")), "a copy, so it was dropped"),
    ],
)
def test_layouts_give_the_same_weights(demos, note):
    fit = learn(demos, ENV)
    assert distance(fit, TRUTH) < 1e-5
    assert fit.verdict == "good"
    assert len(data_warnings(fit)) == bool(note)
    assert note is None or note in fit.warnings[0]


def test_kkt_finds_the_episodes_that_were_joined():
    demos = ioc.demonstrate(env := make("LQR", noise=0), 5, 20, 0)
    assert distance(learn((demos.observations, demos.actions), env, method="kkt"), TRUTH) < 1e-5


def test_actions_logged_before_clipping():
    demos = ioc.demonstrate(env := make("InvertedPendulum", max_action=0.5), 64, 3, 0)
    saturated = np.abs(demos.actions) == 0.5
    fit = learn(
        ioc.Demonstrations(
            demos.observations, demos.actions * (1 + saturated), demos.episode_lengths
        ),
        env,
    )
    assert f"{saturated.sum()} of 192 actions lay outside" in fit.warnings[0]
    assert worst_error(fit, [100, 10, 1]) < 1e-3


@pytest.mark.parametrize(
    ("demos", "message"),
    [
        (list(X), "actions are missing"),
        (X, "does not hold both"),
        ([], "empty"),
        ("demos.npz", "load_demonstrations"),
        ((DEMOS.observations, ["left", "right"] * 150), "actions are names"),
        ([(X[0], U[0]), (X[1], U[1, :5])], "Episode 1 has 11 observations and 5 actions"),
        (
            episodes(np.where(X[7, 4, 1] == X, np.nan, X), U),
            "episode 7, step 4 is NaN in coordinate 1",
        ),
        (({"p": X[0, :-1, 0]}, U[0]), "to_state="),
    ],
)
def test_refusals(demos, message):
    with pytest.raises((ValueError, TypeError), match=message):
        learn(demos, ENV)


def test_legacy_spaces_are_named():
    legacy = type("Box", (), {"__module__": "gym.spaces.box"})()
    with pytest.raises(TypeError, match="legacy `gym`"):
        ioc.Model(lambda x, a: x, legacy, box(1))


@pytest.mark.parametrize(
    ("demos", "env", "cause"),
    [
        (episodes(X * [100, 1], U), ENV, "'p' is off by"),
        (episodes(X * [180 / np.pi, 1], U), ENV, "'p' may be in degrees"),
        (episodes(X, U * 2), ENV, "0.5"),
        (episodes(X[..., ::-1], U), ENV, "'p' and 'v' seem swapped"),
        (episodes((X - X.mean((0, 1))) / X.std((0, 1)) * [1, 1.5], U), ENV, "is off by"),
        (episodes(X, U), make("LQR", dt=0.05), "time step"),
        ([(DEMOS.observations[:, ::-1], DEMOS.actions)], ENV, "swapped"),
    ],
)
def test_mistakes_in_logging_are_named_and_poor(demos, env, cause):
    fit = learn(demos, env)
    assert fit.verdict == "poor"
    assert "disagrees with the model" in fit.warnings[0]
    assert "times the model's noise" in fit.warnings[0]
    assert cause in fit.warnings[0]


def test_a_mistake_in_joined_rows_is_not_good_either():
    assert learn((DEMOS.observations * [3, 1], DEMOS.actions), ENV).verdict != "good"


def test_normalised_observations_show_even_in_independent_samples():
    observations = ioc.demonstrate("Pendulum-v1", 100, 1, 0).observations
    fit = learn(
        (observations / observations.std(axis=0), np.linspace(-2, 2, 100)),
        "Pendulum-v1",
        method="sos",
    )
    assert "no state gives these observations" in " ".join(fit.warnings)


def test_a_few_odd_transitions_give_a_warning_and_still_fit():
    observations = X.copy()
    observations[7, 4, 0] += 3
    fit = learn(episodes(observations, U), ENV)
    assert (fit.verdict, distance(fit, TRUTH) < 1e-5) == ("good", True)
    assert "2 of 300 transitions" in fit.warnings[0]
    assert "episode 7" in fit.warnings[0]


def test_noise_in_logged_actions_is_no_disagreement():
    noisy = U + 0.2 * U.std() * np.random.default_rng(0).normal(size=U.shape)
    assert learn(episodes(X, noisy), ENV).verdict == "good"


def test_the_papers_perturbation_gives_a_warning_and_still_fits():
    perturbed = make("InvertedPendulum", gravity=1.05, gain=1.05, noise=0.004)
    fit = learn(ioc.demonstrate(perturbed, 12, 8, 0), make("InvertedPendulum"), method="sos")
    assert fit.verdict == "approximate"
    assert "disagrees mildly" in " ".join(fit.warnings)
    assert distance(fit, [100, 10, 1]) < 0.05


def test_samples_on_a_grid_are_not_taken_for_an_episode():
    states = np.stack(np.meshgrid(*[np.linspace(-1, 1, 12)] * 2), axis=-1).reshape(-1, 2)
    actions = states @ np.linalg.lstsq(DEMOS.observations, DEMOS.actions)[0]
    fit = learn((states, actions), model=linear_model(), features=SQUARES, discount=0.99)
    assert (fit.verdict, data_warnings(fit)) == ("good", [])


@pytest.mark.parametrize(
    ("name", "states", "agrees"),
    [
        ("ilqr_trajectory", ["pos", "vel"], True),
        ("ilqr_hardware_measured", ["position", "velocity"], False),
    ],
)
def test_public_logs(public_data, name, states, agrees):
    def step(x, a):
        def rate(x):
            return np.stack(
                [
                    x[..., 1],
                    (a[..., 0] - 2.8099764 * np.sin(x[..., 0]) - 0.1 * x[..., 1]) / 0.14322,
                ],
                -1,
            )

        k2 = rate(x + 0.005 * (k1 := rate(x)))
        k4 = rate(x + 0.01 * (k3 := rate(x + 0.005 * k2)))
        return x + 0.01 / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    model = ioc.Model(step, box(2), gym.spaces.Box(-5, 5, (1,)))
    demos = ioc.load_demonstrations(public_data / f"dfki/{name}.csv", states=states)
    features = {"angle": "(x0 - pi)**2", "speed": "x1**2", "effort": "a0**2"}
    fit = learn(demos, model=model, features=features, discount=1, method="kkt")
    assert any("disagree" in text for text in fit.warnings) != agrees
    assert (
        (len(demos), fit.weights["effort"] > 0.99) == (999, True)
        if agrees
        else fit.verdict == "poor"
    )
