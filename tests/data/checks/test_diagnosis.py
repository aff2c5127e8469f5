"""A hint is right or absent."""

import functools

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.data.checks.inspection import inspect
from systems import box, make

DEGREE = np.pi / 180
NO_HINT = ("Check the units, the order", "). Fit the model's", "no bias shows")
SYSTEMS = {"LQR": {"max_action": 5.0}, "InvertedPendulum": {}, "CartPole": {}}


@functools.cache
def episodes(name, seed=0):
    demos = ioc.demonstrate(make(name, **SYSTEMS[name]), 16, 12, seed)
    return demos.observations.reshape(16, 12, -1), demos.actions.reshape(16, 12, -1)


def model_of(name, **wrong):
    return ioc.model_of(make(name, **SYSTEMS[name] | wrong))


def complaint(states, actions, model):
    demos = ioc.Demonstrations.of(list(zip(states, actions, strict=True)))
    return inspect(demos, model).findings[0][1]


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("when", ["early", "late"])
def test_shifted_actions_are_realigned(name, when):
    x, a = episodes(name)
    logged = (x[:, :-1], a[:, 1:]) if when == "early" else (x[:, 1:], a[:, :-1])
    demos = ioc.Demonstrations.of(list(zip(*logged, strict=True)), model_of(name))
    assert f"one step {when}" in demos.notes[0]
    np.testing.assert_array_equal(demos.observations, np.concatenate(x[:, 1:-1]))
    np.testing.assert_array_equal(demos.actions, np.concatenate(a[:, 1:-1]))


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("gain", [0.6, 0.8, 0.9, 1, 1.1, 1.25, 1.6])
def test_another_gain_is_not_taken_for_a_shift(name, gain):
    x, a = episodes(name)
    assert not ioc.Demonstrations.of(list(zip(x, gain * a, strict=True)), model_of(name)).notes


@pytest.mark.parametrize("mistake", [lambda x, a: (x, 100 * a), lambda x, a: (x[..., ::-1], a)])
def test_a_gross_mistake_is_not_taken_for_a_shift(mistake):
    """This expert settles at once, so each of its actions is a small share of the one before."""
    logged = list(zip(*mistake(*episodes("InvertedPendulum")), strict=True))
    assert not ioc.Demonstrations.of(logged, model_of("InvertedPendulum")).notes


def second(x, factor):
    return x * np.where(np.arange(x.shape[-1]) == 1, factor, 1)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (lambda x, a, limit: (x, a / limit), "scaled to [-1, 1]"),
        (lambda x, a, limit: (x, a / 3), "times their effect"),
        (lambda x, a, limit: (x, a * 1000), "times their effect"),
        (lambda x, a, limit: (x, -a), "'u' seems to have the opposite sign"),
        (lambda x, a, limit: (second(x, -1), a), "'v' seems to have the opposite sign"),
        (lambda x, a, limit: (second(x, 1 / DEGREE), a), "). 'v' may be in degrees"),
        (lambda x, a, limit: (x[..., [1, 0, *range(2, x.shape[-1])]], a), "'v' seem swapped"),
    ],
)
def test_a_mistake_is_named(name, mistake, hint):
    model = model_of(name)
    assert hint in complaint(*mistake(*episodes(name), model.action_high), model)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize(
    "fault",
    [
        lambda x, a: (second(x, 20), a),
        lambda x, a: (x, a + a.std()),
        lambda x, a: (x, np.random.default_rng(0).permutation(a)),
        lambda x, a: (second(x, 1 / DEGREE), a / 3),
    ],
    ids=["another unit", "offset", "other episodes' actions", "two at once"],
)
def test_a_fault_that_no_repair_undoes_gets_no_hint(name, fault):
    text = complaint(*fault(*episodes(name)), model_of(name))
    assert any(phrase in text for phrase in NO_HINT)


@pytest.mark.parametrize(
    ("name", "wrong", "allowed"),
    [
        ("InvertedPendulum", {"gravity": 10}, NO_HINT),
        ("InvertedPendulum", {"friction": 3}, NO_HINT),
        ("CartPole", {"length": 0.5}, NO_HINT),
        ("CartPole", {"gravity": 5}, NO_HINT),
        ("CartPole", {"dt": 0.025}, ["2 times as fast"]),
        ("LQR", {"mass": 0.5}, ["the model's gain or mass"]),
    ],
)
def test_a_wrong_model_is_not_blamed_on_the_log(name, wrong, allowed):
    text = complaint(*episodes(name), model_of(name, **wrong))
    assert any(phrase in text for phrase in allowed)


def driven(model, actions):
    states = [np.random.default_rng(0).uniform(-1, 1, (len(actions), model.n_states))]
    for step in range(actions.shape[1]):
        states.append(model.step(states[-1], actions[:, step]))
    return np.stack(states, axis=1)


def test_mistakes_show_through_wrapping_and_clipping():
    thrust = gym.spaces.Box(0, 4, (1,), np.float64)
    model = ioc.Model(
        lambda x, a: x + 0.1 * np.concatenate([x[..., 1:], a - 2 - np.sin(x[..., :1])], axis=-1),
        box(2),
        thrust,
        periodic=[0],
    )
    actions = np.random.default_rng(1).uniform(0, 4, (8, 12, 1))
    states = driven(model, actions)
    assert "'x0' may be in degrees" in complaint(states / [DEGREE, 1], actions, model)
    assert "scaled to [-1, 1]" in complaint(states, actions / 2 - 1, model)


def test_repairs_that_tie_are_not_named():
    """Turning the one state round is the same as turning the action round."""
    model = ioc.Model(lambda x, a: 0.9 * x + 0.1 * a, box(1), box(1))
    actions = np.random.default_rng(1).normal(2, size=(8, 12, 1))
    assert NO_HINT[0] in complaint(driven(model, actions), -actions, model)
