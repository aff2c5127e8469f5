"""What the expert could have done instead. Rivals come in lines that lead away from its clone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, TINY, Array, chunks
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.estimators.formula.trials import Paths, Trials
from ioc_gym.problem.vector import Policy

LEANS, FEWEST_LEANS, FEWEST_FUNCTIONS = 24, 3, 12  # in all; and for one action
UNIT = 0.35  # spreads, by which a lean of size 1 moves the paths
SIZES = np.array([-2, -1, -1 / 2, -1 / 4, 1 / 4, 1 / 2, 1, 2])  # of the leans along a line
SHARES = 1.6 ** -np.arange(len(SIZES))  # of another policy in the mixtures along a line
DAMPINGS = np.array([[0.01], [1]])  # of the two Newton steps of a descent, in median curvatures
LINES_AT_ONCE = 4


class Rivals:
    """Runs lines of `len(SIZES)` rivals, and gives their paths line by line.

    A *lean* is a lasting change of the clone's last layer, and so a smooth function of the state
    that is added to its outputs. `leans` is a basis of them, in which both the changes of the
    outputs and those of the paths are orthogonal, so that a cost is nearly separable along it.
    Each changes a single action, or a penalty on one action could cover for all the others.
    """

    def __init__(self, trials: Trials, clone: Agent, states: Array, rng: np.random.Generator):
        self.trials, self.clone, self._model = trials, clone, trials.model
        self.expert = trials.run(lambda x, _: clone.act(self._model, x))
        leans = np.concatenate([self._orthogonal(each) for each in self._smooth_leans(states, rng)])
        self.leans = leans * self._unit_sizes(leans)

    def along_leans(self) -> Iterator[Paths]:
        """The line of each lean of the basis, a few at a time."""
        return (self._along(self.leans[part]) for part in chunks(len(self.leans), LINES_AT_ONCE))

    def descents(self, margins: Array) -> Paths:
        """The lines of Newton steps on a cost, from what the rivals `along_leans` pay for it.

        Those must be the first of the margins. They give its slope and curvature by each lean.
        """
        lines = margins.reshape(-1, len(SIZES))[: len(self.leans)]
        slopes, bends = lines @ (np.sign(SIZES) / SIZES**2), np.abs(lines) @ np.abs(SIZES) ** -3
        steps = -slopes / (bends + DAMPINGS * np.median(bends) + TINY)
        steps /= np.linalg.norm(steps, axis=1, keepdims=True) + TINY
        leans = np.tensordot(steps, self.leans, 1)
        return self._along(leans * self._unit_sizes(leans, 1.0))

    def towards(self, other: Policy) -> Paths:
        """The line of mixtures of the clone with another policy, which is itself the first."""

        def mixed(x: Array, t: int) -> Array:
            own, luck = self.clone.act(self._model, x), self.trials.luck[t]
            return self._model.actions.mixed(own, other(x), SHARES[:, None, None], luck)

        return self.trials.run(mixed, len(SHARES))

    def _smooth_leans(self, states: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Those of each action, from the principal components of the clone's last hidden layer."""
        hidden = self._hidden(states)
        hidden = np.c_[hidden, np.ones(len(hidden))]
        energies, axes = np.linalg.eigh(hidden.T @ hidden / len(hidden))
        functions = axes / np.sqrt(np.maximum(energies, FLOAT32_VALUE * energies[-1]))
        outputs = np.eye(self.clone.actor.sizes[-1])
        leans = max(LEANS // self._model.n_actions, FEWEST_LEANS)
        for own in self._model.actions.parts(outputs):
            count = max(leans // own.shape[1], FEWEST_FUNCTIONS)
            mixing = np.linalg.qr(rng.normal(size=(count * own.shape[1], leans)))[0]
            yield functions[:, -count:] @ mixing.T.reshape(leans, count, -1) @ own.T

    def _orthogonal(self, leans: Array) -> Array:
        size = np.median(self._unit_sizes(leans))
        moves = self.trials.gaps(self._run(size * leans / 2), self.expert)
        return np.tensordot(np.linalg.eigh(moves @ moves.T)[1].T, leans, 1)

    def _unit_sizes(self, leans: Array, guess: float = 0.1) -> Array:
        """The factors by which each of these leans would move the paths by about a `UNIT`."""
        sizes = np.full((len(leans), 1, 1), guess)
        for _ in range(3):
            distances = self.trials.distances(self._run(leans * sizes), self.expert)
            sizes[:, 0, 0] *= np.clip(UNIT / (distances + TINY), 1 / 4, 4)
        return sizes

    def _along(self, leans: Array) -> Paths:
        return self._run(np.concatenate(leans[:, None] * SIZES[:, None, None]))

    def _hidden(self, states: Array) -> Array:
        inputs = self.clone.scale.inputs(states.reshape(-1, states.shape[-1]))
        return self.clone.actor.last_hidden(inputs).reshape(*states.shape[:-1], -1)

    def _run(self, leans: Array) -> Paths:
        layers = (np.vstack(self.clone.actor.layers[-1]) + leans).astype(np.float32)

        def leaning(x: Array, _: int) -> Array:
            outputs = self._hidden(x) @ layers[:, :-1] + layers[:, -1:]
            return self.clone.scale.actions_for(self._model, outputs)

        return self.trials.run(leaning, len(leans))
