"""Find the states that no action moves."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.model import Model

PAIRS, STEPS = 128, 40
HOLD = 8  # steps for which an action is held, since a quick dither may cancel before it arrives


def exogenous_columns(model: Model, samples: Samples) -> Array:
    """For each state and action, whether it is declared exogenous or found to be.

    A model with slow steps is taken at its word.
    """
    exogenous = np.isin(np.arange(len(model.names)), model.exogenous)
    if not model.traits.slow:
        exogenous[: model.n_states] |= _unmoved(model, samples)
    return exogenous


def set_from_outside(model: Model, samples: Samples) -> Array:
    """The undeclared states that the model holds still, and that move within logged episodes."""
    within = np.diff(samples.episodes) == 0
    states, actions = samples.states[:-1][within], samples.actions[:-1][within]
    moved = (samples.states[1:][within] != states).any(axis=0)
    moved[list(model.exogenous)] = False
    x, a = (each[:: len(states) // PAIRS + 1] for each in (states, actions))
    with np.errstate(all="ignore"):
        held = moved & (model.sample(x, a, np.random.default_rng(0)) == x).all(axis=0)
    return np.flatnonzero(held & _unmoved(model, samples) if held.any() else held)


def _unmoved(model: Model, samples: Samples) -> Array:
    """Which states stay equal in pairs of runs that differ only in their actions.

    One run of a pair takes demonstrated actions, and the other any that the bounds allow, so that
    an action which the expert never varied is tried too.
    """
    rng, same = np.random.default_rng(0), np.ones(model.n_states, bool)
    shown, allowed = samples.actions, model.actions
    if not np.isfinite([allowed.low, allowed.high]).all():
        allowed = allowed.within_reach(shown, np.ones(1))
    x = np.tile(samples.states[rng.integers(len(samples), size=PAIRS)], (2, 1, 1))
    for step in range(max(STEPS, model.n_states)):
        if step % HOLD == 0:
            a = np.array([rng.choice(shown, PAIRS), allowed.draw(PAIRS, rng)])
        with np.errstate(all="ignore"):
            x = model.step(x, a, model.noise and model.noise.sample((PAIRS,), rng))
        sane = np.isfinite(x).all(axis=(0, 2))
        same &= (x[0] == x[1])[sane].all(axis=0)
        x[:, ~sane] = rng.choice(samples.states, np.sum(~sane))
    return same
