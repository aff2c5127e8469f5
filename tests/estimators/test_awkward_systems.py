"""Units, precisions and logs that the shipped environments do not exercise."""

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from oracles import A, B, pendulum_ipopt
from systems import (
    LINEAR,
    NAMES,
    SQUARES,
    box,
    learn,
    lqr_samples,
    make,
    unit,
    worst_error,
)

TRUTH = [1, 0.5, 0.25]


@pytest.mark.parametrize(("scale", "offset"), [(1e-5, 0), (1, 1e4), (1e5, 0)])
def test_units_and_offsets_do_not_matter(scale, offset, tmp_path):
    plain = make("InvertedPendulum").unwrapped.model
    model = ioc.Model(
        lambda x, a: offset + scale * plain.step((x - offset) / scale, a), box(2), box(1), **NAMES
    )
    features = {n: f"(({n} - {offset}) / {scale})**2" for n in "pv"} | {"u": "u**2"}
    states = np.random.default_rng(0).uniform(-1, 1, (64, 2))
    demos = offset + scale * states, pendulum_ipopt()(states)
    fit = learn(demos, model=model, features=features, discount=0.9)
    assert fit.verdict == "good"
    assert worst_error(fit, [100, 10, 1]) < 1e-3
    fit.cost.save(tmp_path / "cost.json")
    policy = ioc.MPC(model, ioc.load_cost(tmp_path / "cost.json", model))
    np.testing.assert_allclose(policy.predict(demos[0])[0], demos[1], atol=1e-3)


def test_a_step_in_single_precision():
    model = ioc.Model(lambda x, a: (x @ A.T + a @ B.T).astype("f4"), box(2), box(1), **NAMES)
    assert worst_error(learn(lqr_samples(200, 0), **LINEAR | {"model": model}), TRUTH) < 1e-3
    pendulum = make("InvertedPendulum")
    rough = pendulum.unwrapped.model
    model = ioc.Model(lambda x, a: rough.step(x, a).astype("f4"), box(2), box(1, 50), **NAMES)
    fit = learn(ioc.demonstrate(pendulum, 128, 1, 0), pendulum, model=model)
    assert worst_error(fit, [100, 10, 1]) < 0.02


def test_an_optimal_action_that_never_changes():
    """Brock and Mirman's growth model, where the best savings rate is elasticity times discount."""
    model = ioc.Model(lambda x, a: 0.4 * x + np.log(a), box(1), gym.spaces.Box(0.01, 0.99, (1,)))
    features = {"capital": "-0.4 * x0", "consumption": "-log(1 - a0)"}
    states = np.random.default_rng(0).uniform(-2, 0, 100)
    fit = learn((states, np.full(100, 0.4 * 0.9)), model=model, features=features, discount=0.9)
    assert fit.verdict == "good"
    assert worst_error(fit, [1, 1]) < 1e-4


@pytest.mark.parametrize("field", [0, 1], ids=["state", "action"])
def test_a_sentinel_neither_spoils_a_fit_nor_hides_a_misfit(field):
    demos = lqr_samples(300, 0)
    demos[field][17, 0] = -9999
    fit = learn(demos, **LINEAR)
    assert worst_error(fit, TRUTH) < 1e-6
    assert "left out: 1, from episode 17" in fit.warnings[0]
    fewer = {name: SQUARES[name] for name in ("position", "effort")}
    assert learn(demos, **LINEAR | {"features": fewer}).verdict == "approximate"


def test_the_first_steps_of_idle_episodes_are_no_glitches():
    env = make("Temperature", weights=(1, 0.01), noise=0.1)
    fit = learn(ioc.demonstrate(env, 4, 40, 0), env)
    assert not any("left out" in text for text in fit.warnings)


def test_clipped_noise_brings_no_bias():
    env = make("LQR", discount=0.9, max_action=0.7)
    clean = ioc.demonstrate(env, 3000, 1, 0)
    noisy = np.clip(clean.actions + np.random.default_rng(0).normal(0, 0.3, (3000, 1)), -0.7, 0.7)
    fit = learn((clean.observations, noisy), env, method="sos")
    errors = np.array(list(fit.standard_errors.values()))
    assert np.all(np.abs(fit.cost.vector - unit(TRUTH)) < 3 * errors)
    assert errors.max() < 0.05


def test_skewed_noise_does_not_bias_the_weights():
    states, actions = lqr_samples(4000, 0)
    skewed = actions * np.random.default_rng(1).lognormal(-0.08, 0.4, actions.shape)
    fit = learn((states, skewed), **LINEAR)
    errors = np.array(list(fit.standard_errors.values()))
    assert np.all(np.abs(fit.cost.vector - unit(TRUTH)) < 3 * errors)
    assert learn((states, skewed), method="sos", **LINEAR).verdict == "approximate"


@pytest.mark.parametrize(("noise", "verdict"), [(0.002, "good"), (0.05, "approximate")])
def test_sensor_noise_is_named(noise, verdict):
    demos = ioc.demonstrate(env := make("LQR", noise=0), 20, 50, 0)
    seen = demos.observations + np.random.default_rng(0).normal(0, noise, (1000, 2))
    fit = learn(ioc.Demonstrations(seen, demos.actions, demos.episode_lengths), env)
    assert fit.verdict == verdict
    assert "sensor noise" in fit.warnings[0]
