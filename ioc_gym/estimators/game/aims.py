"""A cost's curves in words, by importance."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym.estimators.aims import Aim, Sketch, leading, time_in_words
from ioc_gym.estimators.game.curves import KNOTS, Curve, Points, rounded
from ioc_gym.problem.cost import Cost

OUTLIERS = 0.002  # of the rivals' values, at either end


def aims_of(
    cost: Cost, curves: list[Curve], shown: Points, tried: Points, more_ended: float
) -> tuple[Aim, ...]:
    """From the expert's steps and its rivals', who spend so much more of their time ended."""
    aims = [aim for curve in curves if (aim := _aim(cost, curve, shown, tried))]
    # Nothing costs anything after an ending, so that is good or bad as a step's cost is.
    step = float(cost(*shown).mean()) if cost.ending is None else -cost.ending.level
    if step * more_ended < 0:
        aims.append(Aim(time_in_words(step), abs(step * more_ended)))
    total = sum(aim.share for aim in aims) or 1.0
    return leading(dataclasses.replace(aim, share=aim.share / total) for aim in aims)


def _aim(cost: Cost, curve: Curve, shown: Points, tried: Points) -> Aim | None:
    """None if the curve is flat. Its share is by how much rivals pay more or less for it."""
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
    share = float(np.abs(costs[count:] - costs[:count].mean()).mean())
    if curve.of_label:
        return Aim(f"{'avoid' if weights.sum() > 0 else 'prefer'} {curve.name}", share)
    if curve.closing and sketch.costs[0] <= 0:
        return Aim(curve.closing, share, sketch)
    return Aim("keep moving: " * curve.of_size + in_words(sketch), share, sketch)


def in_words(sketch: Sketch) -> str:
    """Say where a convex curve is lowest. A band ends where it costs what the expert pays."""
    name, grid, costs = sketch.name, sketch.grid, sketch.costs
    lowest = np.flatnonzero(costs <= 0)
    if lowest[0] == len(grid) - 1:
        return f"raise {name}, the more the better"
    if lowest[-1] == 0:
        return f"lower {name}, the less the better"
    width = np.ptp(np.quantile(sketch.expert, KNOTS)) or np.ptp(grid)
    if lowest[-1] == len(grid) - 1:
        return f"keep {name} above {rounded(grid[lowest[0]], width):g}"
    if lowest[0] == 0:
        return f"keep {name} below {rounded(grid[lowest[-1]], width):g}"
    paid = np.interp(sketch.expert, grid, costs).mean()
    band = grid[costs <= paid][[0, -1]].clip(sketch.expert.min(), sketch.expert.max())
    low, high = (rounded(end, width) for end in band)
    return f"keep {name} " + (f"between {low:g} and {high:g}" if low < high else f"near {low:g}")
