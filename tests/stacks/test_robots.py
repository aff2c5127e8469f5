"""MuJoCo's robots, on the newest versions that the installed Gymnasium has."""

import copy
import functools
import gc
import pickle
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import SubprocVecEnv

import ioc_gym as ioc
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.models.registry import make
from ioc_gym.rl.vector import SimulatedVecEnv
from robots import run

VERSION = "v5" if "Hopper-v5" in gym.registry else "v4"
NAMES = [
    "HalfCheetah",
    "Hopper",
    "Walker2d",
    "Swimmer",
    "Ant",
    "Reacher",
    "Pusher",
    "InvertedPendulum",
    "InvertedDoublePendulum",
    "Humanoid",
    "HumanoidStandup",
]
IDS = [f"{name}-{VERSION}" for name in NAMES if (name, VERSION) != ("Swimmer", "v4")]
if VERSION == "v4":  # Its Swimmer does not load on MuJoCo 3 or later.
    IDS += [f"seals:seals/{name}-v1" for name in ("Ant", "HalfCheetah", "Hopper", "Walker2d")]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@functools.cache
def stock_model(name):
    """Several tests share it, since each model is verified on a thousand steps."""
    return ioc.model_of(name)


def heavy_hopper():
    env = make(f"Hopper-{VERSION}")
    env.unwrapped.model.body_mass[1] *= 3
    return env


@pytest.mark.parametrize("name", IDS)
def test_every_robot_agrees_with_its_model(name):
    model = stock_model(name)
    check = ioc.check_model(model, make(name), steps=200)
    assert model.starts_anywhere
    assert check.agrees, check


def test_the_model_has_the_instances_own_parameters_also_in_a_subprocess():
    env, remote = heavy_hopper(), SubprocVecEnv([heavy_hopper], start_method="fork")
    try:
        model = ioc.model_of(remote)
    finally:
        remote.close()
    assert ioc.check_model(model, env, steps=150).agrees
    assert not ioc.check_model(stock_model(f"Hopper-{VERSION}"), env, steps=20).agrees


def test_a_forked_child_may_drop_a_model_that_has_stepped(request):
    gc.freeze()  # The child need not look through all that earlier tests have left.
    request.addfinalizer(gc.unfreeze)
    models = [ioc.model_of(heavy_hopper())]
    models[0].step(np.zeros((8, 11)), np.zeros((8, 3)))
    child = get_context("fork").Process(target=lambda: (models.clear(), gc.collect()))
    child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0


def test_clipped_velocities_are_restored():
    env, rng, truth = (
        make(f"Walker2d-{VERSION}", terminate_when_unhealthy=False),
        np.random.default_rng(0),
        [],
    )

    def act(_):
        truth.append(env.unwrapped.state_vector()[1:])
        return np.sign(rng.normal(size=(1, 6)))

    demos = ioc.Demonstrations.of(run(lambda: env, act, 1, steps=60)[2:])
    assert np.abs(truth).max() > 15 > np.abs(demos.observations).max()
    np.testing.assert_allclose(to_samples(demos, ioc.model_of(env))[0].states, truth, atol=1e-4)


def test_a_diverged_step_is_nan_and_leaves_no_trace(tmp_path, capfd):
    model = stock_model(f"HalfCheetah-{VERSION}")
    states = np.zeros((3, 17))
    states[0, -1], states[1, 0] = 1e12, np.nan
    following = model.step(states, np.zeros(6))
    assert np.isnan(following).all(axis=1).tolist() == [True, True, False]
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


def test_a_model_survives_copying_and_leaves_the_environment_alone():
    env = heavy_hopper()
    x = env.reset(seed=0)[0]
    model = ioc.model_of(env)
    expected = model.step(x, np.ones(3))
    for other in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(other.step(x, np.ones(3)), expected)
    np.testing.assert_allclose(env.step(np.ones(3))[0], expected, atol=1e-9)


def test_both_versions_of_mujoco_take_the_same_steps():
    """Each stack has one. The fixture is from the environment itself, on MuJoCo 4.2."""
    stored = np.load(Path(__file__).parents[1] / "fixtures/cheetah_steps.npy")
    x, a, following = np.hsplit(stored, [17, 23])
    np.testing.assert_allclose(
        stock_model(f"HalfCheetah-{VERSION}").step(x, a), following, atol=1e-6
    )


@pytest.mark.parametrize("name", ["Pusher", "Humanoid"])
def test_an_agent_on_vec_env_sees_the_columns_that_show_no_state(name):
    """Pusher has fixed heights, and Humanoid forces. An agent trained without them is lost."""
    env, model = make(f"{name}-{VERSION}"), stock_model(f"{name}-{VERSION}")
    vector = ioc.vec_env(env, ioc.Cost(model, {"time": "1"}, [1], 0.9), copies=2, seed=0)
    vector.reset()
    env.reset(seed=0)
    push, others = np.full(env.action_space.shape, 0.3), ~model.traits.observed
    seen, real = vector.step(np.array([push, push]))[0][0], env.step(push)[0]
    assert real[others].any()
    np.testing.assert_array_equal(np.abs(seen[others]) > 1e-6, np.abs(real[others]) > 1e-6)
    assert isinstance(vector, SimulatedVecEnv) == (name == "Pusher")
