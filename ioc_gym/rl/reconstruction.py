"""The paper's policy reconstruction: a network on the Bellman residual plus the action error."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.control.bellman import action_values
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.inference import with_inferred_actions
from ioc_gym.data.in_model.samples import holds_states, to_samples
from ioc_gym.errors import InputError
from ioc_gym.estimators.fit import Fit
from ioc_gym.problem.memory import refuse_memory
from ioc_gym.rl.network import NetworkPolicy, train_network

NUDGE = 0.05  # of the actions' spread; wide enough to smooth a table's facets


def reconstruct(
    fit: Fit, demonstrations: Demonstrations, rng: np.random.Generator, **options: Any
) -> NetworkPolicy:
    model = fit.cost.model
    refuse_memory(model, "the network", "Use learner.policy, which remembers it.")
    if model.view:
        raise InputError(
            f"The network cannot act through {model.view}. Use learner.policy or "
            "learner.warm_start(agent), or give the learner the environment without it."
        )
    if model.constraints is not None:
        warnings.warn(
            "The network may break the model's constraints; learner.policy keeps to them.",
            stacklevel=3,
        )
    if not isinstance(model.observation_space, spaces.Box):
        raise InputError(
            f"The network takes flat observations, not {model.observation_space}. Use "
            "learner.policy, or give the model a Box as its observation_space."
        )
    samples = to_samples(with_inferred_actions(demonstrations, model), model)[0]
    observations = demonstrations.observations
    if holds_states(observations, model):
        observations = model.to_observation(samples.states)
    spread = np.where(samples.actions.std(axis=0) > 0, samples.actions.std(axis=0), 1)
    moves = NUDGE * np.vstack([np.zeros_like(spread), np.diag(spread), -np.diag(spread)])
    margin = np.minimum(NUDGE * spread, (model.action_high - model.action_low) / 2)

    def residuals(rows: Array, actions: Array) -> list[Array]:
        """psi up to V(x), which no action changes: here, a nudge above and a nudge below."""
        centres = np.clip(actions, model.action_low + margin, model.action_high - margin)
        trials = centres + moves[:, None]
        values = action_values(fit.cost, fit.value, samples.states[rows][None], trials, degree=3)
        return np.split(values, [1, 1 + model.n_actions])

    # psi's scale is arbitrary. This one makes its curvature that of the squared action error.
    rows = rng.choice(len(samples), min(len(samples), 2048), replace=False)
    here, above, below = residuals(rows, samples.actions[rows])
    scale = np.abs(above + below - 2 * here).mean() / (2 * NUDGE**2) or 1.0

    def penalty(rows: Array, actions: Array) -> tuple[Array, Array]:
        here, above, below = residuals(rows, actions)
        inside = (actions > model.action_low) & (actions < model.action_high)
        return here[0] / scale, inside * (above - below).T / (2 * NUDGE * spread * scale)

    with one_blas_thread():
        return train_network(
            observations, samples.actions, model.observation_space, model.action_space, rng,
            penalty=penalty, **options,
        )  # fmt: skip
