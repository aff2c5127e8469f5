"""The paper's policy reconstruction: a network on the Bellman residual plus the action error."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.control.bellman import action_values
from ioc_gym.data.in_model.inference import with_inferred_actions
from ioc_gym.data.in_model.samples import holds_states, to_samples
from ioc_gym.errors import InputError
from ioc_gym.estimators.fit import Fit
from ioc_gym.problem.memory import refuse_memory
from ioc_gym.problem.model import Model
from ioc_gym.rl.network import NetworkPolicy, train_network

NUDGE = 0.05  # of the actions' spread; wide enough to smooth a table's facets


@one_blas_thread()
def reconstruct(
    fit: Fit, demonstrations: Any, rng: np.random.Generator, **options: Any
) -> NetworkPolicy:
    """Train a network on the fit's `Demonstrations`. The `options` are those of `train_network`."""
    model = fit.cost.model
    refuse_memory(model, "the network", "Use learner.policy, which remembers it.")
    if lacking := model.lacks_for_slopes or _lacks_for_network(model):
        raise InputError(
            f"The paper's network needs {lacking}. Use learner.policy, or for a network all the "
            'same learner.warm_start(PPO("MlpPolicy", env)).'
        )
    if model.constraints is not None:
        text = "The network may break the model's constraints; learner.policy keeps to them."
        warnings.warn(text, stacklevel=4)
    samples = to_samples(with_inferred_actions(demonstrations, model), model)[0]
    observations = demonstrations.observations
    if holds_states(observations, model):
        observations = model.to_observation(samples.states)
    spread = np.where(samples.actions.std(axis=0) > 0, samples.actions.std(axis=0), 1)
    moves = NUDGE * np.vstack([np.zeros_like(spread), np.diag(spread), -np.diag(spread)])
    margin = np.minimum(NUDGE * spread, (model.action_high - model.action_low) / 2)

    def residuals(rows: Array, actions: Array) -> list[Array]:
        """psi at these actions, a nudge above and a nudge below; without V(x), a constant."""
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

    boxes: tuple[Any, Any] = model.observation_space, model.action_space
    return train_network(observations, samples.actions, *boxes, rng, penalty=penalty, **options)


def _lacks_for_network(model: Model) -> str | None:
    if model.view:
        return f"the environment without {model.view}, through which it cannot act"
    if not isinstance(model.observation_space, spaces.Box):
        return f"flat observations in a Box, and not {model.observation_space}"
    return None
