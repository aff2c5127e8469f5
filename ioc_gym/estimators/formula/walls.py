"""Of an action beyond what a store can give or take, only a part takes effect.

A formula is written in that part. Otherwise a battery that is paid for discharging would earn most
when it is empty, and policies that differ only in what they waste would pass for rivals.
"""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.problem.expressions import Expression, signed_sum
from ioc_gym.problem.model import Model

OFTEN = 0.005  # of the steps, which end on the very extreme of a state that stops there
HARMLESS = 0.05  # of what other actions change in any state, which cutting the waste may
DIGITS = 4


def effective_actions(model: Model, states: Array, shown: Array) -> list[str]:
    """An expression for each action, which is its name unless it meets a wall."""
    texts, actions = list(model.action_names), np.random.default_rng(0).permutation(shown)
    following = model.step(states, actions)
    allowed = HARMLESS * rms(following - model.step(states, shown), axis=0)
    for action, taken in enumerate(model.actions.amounts(actions).T):
        for name, before, after in zip(model.state_names, states.T, following.T, strict=True):
            if (text := _clipped(texts[action], taken, name, before, after)) is None:
                continue
            cut, effective = actions.copy(), Expression(text, model.state_names, model.action_names)
            cut[:, action] = effective(states, actions)
            if (wasteful := cut[:, action] != taken).any():
                changes = (model.step(states, cut) - following)[wasteful]
                texts[action] = text if np.all(rms(changes, axis=0) <= allowed) else texts[action]
    return texts


def walls_of(values: Array) -> tuple[Array, Array]:
    """The least and the largest along the first axis, and which values are stopped by each.

    Both results have those two sides on a new first axis.
    """
    extremes = np.array([values.min(axis=0), values.max(axis=0)])
    at = (values == extremes[:, None]) & (extremes[0] < extremes[1])
    others = at.sum(axis=1, keepdims=True) - 1  # One value is always the extreme.
    return extremes, at & (others > OFTEN * len(values))


def _clipped(action: str, taken: Array, state: str, before: Array, after: Array) -> str | None:
    """The action within the bounds at which a line would carry this state to its walls."""
    extremes, on_wall = walls_of(after)
    free = ~on_wall.any(axis=0)
    if free.all() or free.mean() < 1 / 2:  # A switch is always at one of its extremes.
        return None
    design = np.c_[before, taken, np.ones(len(taken))]
    own, effect, level = np.linalg.lstsq(design[free], after[free])[0]
    if not abs(effect) * taken.std() > rms(design[free] @ [own, effect, level] - after[free]):
        return None

    def bound(wall: float) -> str:
        places = DIGITS - int(np.log10(np.abs(taken).max()))
        slope = float(f"{-own / effect:.{DIGITS}g}")
        return signed_sum([(round((wall - level) / effect, places), "1"), (slope, state)])

    bounds = [bound(end) if at.any() else None for end, at in zip(extremes, on_wall, strict=True)]
    low, high = bounds if effect > 0 else bounds[::-1]
    if low and high:
        return f"clip({action}, {low}, {high})"
    return f"max({action}, {low})" if low else f"min({action}, {high})"
