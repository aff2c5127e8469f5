"""A small charge for going where neither the expert nor a novice goes.

The game closes only the loopholes that its players find. An agent that trains for longer finds
more, such as a somersault that gains height, and most of those lie beyond anything yet seen.
"""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.game.curves import MEANS_PRICE, Curve, Piece, size_of
from ioc_gym.problem.expressions import Expression
from ioc_gym.problem.model import Model

FENCE = "strayed"
WEIGHT = 0.15  # of the main aim's, for each natural unit beyond the fence
FARTHEST = 10  # natural units that count; a quantity that never moved has a tiny one
NOVICES_RANGE = 0.05, 0.95  # quantiles; the rest of flailing may well be on its back
MOST_QUANTITIES = 100  # that fit into an expression


def fence_round(
    curves: list[Curve], model: Model, shown: tuple[Array, Array], wild: tuple[Array, Array]
) -> list[Curve]:
    """One curve for all the `fenced` quantities; none if there are none."""
    terms = []
    for curve in [each for each in curves if each.fenced][:MOST_QUANTITIES]:
        seen = np.r_[curve.measure(*shown), np.nanquantile(curve.measure(*wild), NOVICES_RANGE)]
        offset = f"{curve.fenced} {-(seen.max() + seen.min()) / 2:+.8g}"
        size = size_of(curve, shown, wild)
        terms.append(f"max(abs({offset}) - {np.ptp(seen) / 2:.4g}, 0) / {size:.4g}")
    if not terms:
        return []
    text = f"min({' + '.join(terms)}, {FARTHEST})"
    measure = Expression(text, model.state_names, model.action_names)
    return [Curve(FENCE, measure, (Piece(FENCE, text, MEANS_PRICE),), guard=WEIGHT)]
