from __future__ import annotations

import functools
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.random import Generator
from scipy import stats

from ioc_gym._runtime import Array
from ioc_gym.control.simulation import demonstrate
from ioc_gym.exercises.steps import graded, require, require_close
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.model import Model


def _buoy(x: Array, a: Array, w: Array, stiffness: float) -> Array:
    force = a - stiffness * x[..., :1] ** 3 + 10 * w
    return x @ np.array([[1, 0], [0.1, 0.98]]) + force * [0, 0.1]


def _model(stiffness: float) -> Model:
    step, noise = functools.partial(_buoy, stiffness=stiffness), [stats.norm(0, 0.01)]
    spaces = Box(-np.inf, np.inf, (2,), np.float64), Box(-5, 5, (1,))
    return Model(step, *spaces, noise=noise, state_names=["p", "v"], action_names=["u"])


@graded("Index with x[..., 0], and join with np.stack([...], axis=-1).")
def _step(step: Any, rng: Generator) -> None:
    for leading in ((), (3, 4)):
        x, a, w = (rng.normal(size=(*leading, size)) for size in (2, 1, 1))
        stiffness = rng.uniform(0.5, 3)
        expected = _buoy(x, a, w, stiffness)
        require_close(step(x, a, w, stiffness), expected, f"For x of shape {x.shape}, the result")


@graded("Fix the stiffness with a lambda; noise is a list of one law.")
def _make_model(make_model: Any, rng: Generator) -> None:
    model = make_model(stiffness := rng.uniform(0.5, 3))
    require(isinstance(model, Model), "Return an ioc.Model.")
    require(model.names == ("p", "v", "u"), f"The names are {model.names}.")
    reach = [np.inf, np.inf, 5]
    require(np.array_equal([-model.low, model.high], [reach, reach]), "The bounds are off.")
    require(model.noise is not None, "The model has no noise.")
    require_close(model.noise.std, [0.01], "The noise's standard deviation")
    x, a = rng.normal(size=(5, 2)), rng.normal(size=(5, 1))
    require_close(model.step(x, a), _model(stiffness).step(x, a), "The model's step")


@graded("Features are a dict such as {'effort': 'u**2'}; pass start=.")
def _make_env(make_env: Any, rng: Generator) -> None:
    env = make_env(_model(1.0), weights := rng.uniform(0.2, 2, 3))
    require(isinstance(env, ModelEnv), "Return an ioc.ModelEnv.")
    require(env.discount == 0.9, f"The discount is {env.discount}.")
    starts = np.array([env.reset(seed=int(seed))[0] for seed in rng.integers(2**31, size=100)])
    require(0.8 < np.abs(starts).max() <= 1, "The starts do not fill [-1, 1]^2.")
    expected = -weights @ np.r_[starts[-1], 2] ** 2
    require_close(env.step(np.array([2.0]))[1], expected, "The reward")


@graded("Pass model=, features= and the expert's discount=.", instances=1)
def _recover(recover: Any, rng: Generator) -> None:
    model, weights = _model(rng.uniform(0.5, 3)), rng.uniform(0.3, 2, 3)
    cost = Cost(model, {name: f"{name}**2" for name in model.names}, weights, 0.9)
    fit = recover(model, demonstrate(ModelEnv(model, cost, start=(-1, 1)), 40, 3, rng))
    require(hasattr(fit, "verdict"), "Return the Fit that train() gives.")
    require_close(fit.cost.vector, weights / np.linalg.norm(weights), "The vector of weights", 5e-3)
