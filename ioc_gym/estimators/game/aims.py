"""A cost's curves in words, by importance."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.aims import Aim, Sketch, leading, time_in_words
from ioc_gym.estimators.game.curves import Curve, rounded
from ioc_gym.problem.cost import Cost

OUTLIERS = 0.002  # of the rivals' values, at either end


def aims_of(
    cost: Cost,
    curves: list[Curve],
    shown: tuple[Array, Array],
    tried: tuple[Array, Array],
    more_ended: float,
) -> tuple[Aim, ...]:
    """From the expert's steps and its rivals', who spend so much more of their time ended."""
    found = [_aim(cost, curve, shown, tried) for curve in curves]
    aims = [aim for aim in (*found, _ending(cost, shown, more_ended)) if aim is not None]
    total = sum(aim.share for aim in aims) or 1.0
    return leading(dataclasses.replace(aim, share=aim.share / total) for aim in aims)


def _aim(
    cost: Cost, curve: Curve, shown: tuple[Array, Array], tried: tuple[Array, Array]
) -> Aim | None:
    weights = cost.vector * np.isin(list(cost.features), [piece.name for piece in curve.pieces])
    if not weights.any():
        return None
    count, (x, a) = len(shown[0]), map(np.vstack, zip(shown, tried, strict=True))
    with np.errstate(all="ignore"):
        values = np.broadcast_to(curve.measure(x, a), len(x))
        costs = cost.features.weighted_sum(weights, x, a)
    low, high = np.nanquantile(values[count:], [OUTLIERS, 1 - OUTLIERS])
    kept = ((values >= low) & (values <= high) & np.isfinite(costs)) | (np.arange(len(x)) < count)
    values, costs = values[kept], costs[kept]
    grid, firsts = np.unique(values, return_index=True)
    if len(grid) == 1:  # A constant matters only through endings.
        return None
    sketch = Sketch(curve.name, values[:count], values[count:], grid, costs[firsts] - costs.min())
    words = "keep moving: " * curve.of_size + in_words(sketch)
    if curve.closing and sketch.costs[0] <= 0:
        words = curve.closing
    if curve.of_label:
        words = f"{'avoid' if weights.sum() > 0 else 'prefer'} {curve.name}"
    share = float(np.abs(costs[count:] - costs[:count].mean()).mean())
    return Aim(words, share, None if curve.of_label else sketch)


def in_words(sketch: Sketch) -> str:
    """Say where a convex curve is lowest. A band ends where it costs what the expert pays."""
    name, grid, costs = sketch.name, sketch.grid, sketch.costs
    lowest = np.flatnonzero(costs <= 0)
    if lowest[0] == len(grid) - 1:
        return f"raise {name}, the more the better"
    if lowest[-1] == 0:
        return f"lower {name}, the less the better"
    width = np.ptp(np.quantile(sketch.expert, [0.1, 0.9])) or np.ptp(grid)
    if lowest[-1] == len(grid) - 1:
        return f"keep {name} above {rounded(grid[lowest[0]], width):g}"
    if lowest[0] == 0:
        return f"keep {name} below {rounded(grid[lowest[-1]], width):g}"
    paid = np.interp(sketch.expert, grid, costs).mean()
    band = grid[costs <= max(paid, costs[lowest].max())]
    band = np.clip(band[[0, -1]], sketch.expert.min(), sketch.expert.max())
    low, high = (rounded(end, width) for end in band)
    return f"keep {name} " + (f"between {low:g} and {high:g}" if low < high else f"near {low:g}")


def _ending(cost: Cost, shown: tuple[Array, Array], more_ended: float) -> Aim | None:
    """Nothing costs anything after an ending, so that is good or bad as a step's cost is."""
    step = float(cost(*shown).mean()) if cost.ending is None else -cost.ending.level
    if step * more_ended >= 0:
        return None
    return Aim(time_in_words(step), abs(step * more_ended))
