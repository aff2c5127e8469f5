"""A convex curve for each quantity, as a sum of pieces with weights of at least zero.

Kinks at the expert's quantiles make a target, a band or a limit. A slope says "the more the
better", and the same pieces on the size of a quantity that sways say "keep moving".
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.auto_features import (
    Quantity,
    measure_of,
    offset_from,
    quantities_of,
    settled_rows,
)
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model

Points = tuple[Array, Array]  # some states and their actions, a row each

EFFORT = "sum(actions^2)"
KNOTS = (0.1, 0.5, 0.9)  # quantiles of the expert's values
SWAYS = 0.2  # the most that a quantity's mean may be, against the mean of its size
MOST_ROWS = 20_000  # from which those are taken
# What a piece must earn to be kept, against a target or a limit. These are the only priors.
MEANS_PRICE = 8.0  # Aims are about the body and objects more often than about joints and actions.
DIRECTED_PRICE = 0.75  # Where the expert gets somewhere, more is better until a rival overdoes it.
LOPSIDED_PRICE = 1.25  # Elsewhere, what must not be too low had better not be too high either.
SLOPE_PRICE = 2.5  # A slope rewards what the expert never did.
SQUARE_PRICE = 4.0  # A square claims most of all about what no rival has done.


class Piece(NamedTuple):
    """A feature, which grows with this `power` of its quantity. Its weight may be `signed`."""

    name: str
    expression: str  # empty if the user defined it
    price: float = 1.0
    signed: bool = False
    power: int = 1

    @property
    def is_hinge(self) -> bool:
        return self.power == 1 and not self.signed


class Curve(NamedTuple):
    """All the features of one quantity, which `measure(x, a)` gives.

    Attributes:
        of_size: whether it is the size of another.
        of_label: whether it marks a discrete action.
        closing: for a distance, what it means to close it, in words.
    """

    name: str
    measure: Callable[[Array, Array], Array]
    pieces: tuple[Piece, ...]
    of_size: bool = False
    of_label: bool = False
    closing: str = ""


def generic_curves(problem: Problem) -> list[Curve]:
    """They hold every feature of `auto_features` but the time."""
    model, samples = plain_of(problem.model), problem.samples
    samples = dataclasses.replace(samples, states=samples.states[:, : model.n_states])
    # Where the expert arrives, the way there is the task.
    rows = np.arange(len(samples)) if problem.arrives else settled_rows(model, samples)
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    shown = samples.states[rows], samples.actions[rows]
    exogenous = np.delete(problem.exogenous, np.s_[model.n_states : problem.model.n_states])
    quantities = [each for each in quantities_of(model, samples, exogenous) if not each.exogenous]
    closes = any(each.closing for each in quantities)  # Then the rest is mostly how, and not what.
    curves = [c for each in quantities for c in _curves_for(each, model, shown, closes)]
    amounts = model.actions.amounts(np.array(model.action_names))
    if effort := " + ".join(f"{name}**2" for name in amounts):  # Labels have their own prices.
        curves.append(Curve(EFFORT, measure_of(effort, model), (Piece(EFFORT, effort),)))
    return curves


def curves_of(problem: Problem, generic: list[Curve]) -> list[Curve]:
    """A curve that holds each of the problem's features. A user's is a curve of its own."""
    curves = generic if problem.generic_features else []
    features, held = problem.template.features, pieces_of(curves)
    signed = ~(problem.nonnegative | problem.penalties)
    return curves + [
        Curve(name, function, (Piece(name, "", signed=bool(sign)),))
        for name, function, sign in zip(features, features.functions, signed, strict=True)
        if name not in held
    ]


def with_curves(problem: Problem, generic: list[Curve]) -> tuple[Problem, list[Curve]]:
    """The problem with all the pieces of its curves as features, and those curves."""
    curves, features = curves_of(problem, generic), problem.template.features
    added = {name: p.expression for name, p in pieces_of(curves).items() if name not in features}
    return problem.with_features(added), curves


def pieces_of(curves: list[Curve]) -> dict[str, Piece]:
    """Those of all the curves, by name."""
    return {piece.name: piece for curve in curves for piece in curve.pieces}


def natural_units(curves: list[Curve], expert: Points, baseline: Points) -> dict[str, float]:
    """Each piece's, from how far its quantity is from the expert's median, for the expert and for
    a baseline. The expert's own spread would make whatever it happens to hold steady look vital."""
    closes, units = any(curve.closing for curve in curves), {}
    for curve in curves:
        # Effort sets the pace at which a distance is closed, and flailing's would dwarf that.
        other = expert if closes and curve.name == EFFORT else baseline
        with np.errstate(all="ignore"):
            shown, wild = (np.atleast_1d(curve.measure(*points)) for points in (expert, other))
        middle, wild = np.median(shown), wild[np.isfinite(wild)]
        apart = np.abs(shown - middle).mean() + (np.abs(wild - middle).mean() if wild.size else 0)
        unit = float(apart / 2 or abs(middle) or 1)
        units.update({piece.name: unit**piece.power for piece in curve.pieces})
    return units


def only_distances(cost: Cost, curves: list[Curve], shown: Points) -> Cost:
    """The distances that the expert closes, each in units of its largest. Without any, `cost`."""
    sizes = {curve.name: curve.measure(*shown).max() for curve in curves if curve.closing}
    weights = np.array([1 / sizes.get(name, np.inf) for name in cost.features])
    return cost.with_weights(weights) if weights.any() else cost


def with_less_sway(weights: Array, units: Array, names: list[str], curves: list[Curve]) -> Array:
    """Each curve for "keep moving" is scaled by its importance against the largest curve's.

    Any gait sways, so beside a larger aim that is mostly a by-product, for which an agent would
    turn somersaults. No rival shows it, since rivals that sway less also miss the aim.
    """
    members = np.array([np.isin(names, [piece.name for piece in each.pieces]) for each in curves])
    importances = members @ np.abs(weights * units)
    factors = np.where([each.of_size for each in curves], importances / (importances.max() or 1), 1)
    return weights * np.where(members, factors[:, None], 1).prod(axis=0)


def _curves_for(quantity: Quantity, model: Model, shown: Points, closes: bool) -> Iterator[Curve]:
    """Its own curve, and one for its size if it sways. `closes` says if the task has distances."""
    name, measure = quantity.name, measure_of(quantity.expression, model)
    values, factor = measure(*shown), MEANS_PRICE if quantity.means or closes else 1
    if quantity.label:
        yield Curve(name, measure, (Piece(name, quantity.expression),), of_label=True)
    elif quantity.closing:
        yield Curve(name, measure, _pieces_for_less(quantity, values), closing=quantity.closing)
    else:
        yield Curve(name, measure, _priced(factor, _every_piece(quantity, values)))
        if abs(values.mean()) < SWAYS * np.abs(values).mean():
            size = Quantity(f"abs({name})", f"abs({quantity.expression})", {})
            pieces = _priced(factor, _pieces_for_more(size, np.abs(values)))
            yield Curve(size.name, measure_of(size.expression, model), pieces, of_size=True)


def _priced(factor: float, pieces: Iterable[Piece]) -> tuple[Piece, ...]:
    """Knots may coincide, and then so do their pieces."""
    return tuple({p.name: p._replace(price=factor * p.price) for p in pieces}.values())


def _every_piece(quantity: Quantity, values: Array) -> Iterator[Piece]:
    name, (low, middle, high) = quantity.name, _knots(values)
    offset = offset_from(quantity.expression, middle)
    slope = (quantity.expression, DIRECTED_PRICE) if quantity.directed else (offset, SLOPE_PRICE)
    yield Piece(name, *slope, signed=True)
    if square := quantity.features.get(f"{name}^2"):
        yield Piece(f"{name}^2", square, SQUARE_PRICE, power=2)
    yield Piece(f"{name}={middle:g}", f"abs({offset})")
    yield from (_hinge(quantity, side, middle, LOPSIDED_PRICE) for side in "<>")
    yield from (_hinge(quantity, "<", low), _hinge(quantity, ">", high))


def _pieces_for_less(distance: Quantity, values: Array) -> tuple[Piece, ...]:
    """They all rise without end, so that there is a slope from anywhere. One keeps a gap."""
    name, (low, _, high) = distance.name, _knots(values)
    slope = Piece(name, distance.expression, DIRECTED_PRICE)
    square = Piece(f"{name}^2", distance.features[f"{name}^2"], SQUARE_PRICE, power=2)
    return slope, square, _hinge(distance, ">", high), _hinge(distance, "<", low, SLOPE_PRICE)


def _pieces_for_more(size: Quantity, values: Array) -> tuple[Piece, ...]:
    """The curve of the quantity itself can say that there is too much of it."""
    low, middle, _ = _knots(values)
    slope = Piece(f"-{size.name}", f"{middle:g} - {size.expression}", DIRECTED_PRICE)
    return slope, _hinge(size, "<", low), _hinge(size, "<", middle)


def _hinge(quantity: Quantity, side: str, knot: float, price: float = 1.0) -> Piece:
    """How far the quantity is beyond the knot, on the side "<" or ">"."""
    offset = offset_from(quantity.expression, knot)
    expression = f"-min({offset}, 0)" if side == "<" else f"max({offset}, 0)"
    return Piece(f"{quantity.name}{side}{knot:g}", expression, price)


def _knots(values: Array) -> list[float]:
    knots = np.quantile(values, KNOTS)
    return [rounded(knot, np.ptp(knots) or abs(knot)) for knot in knots]


def rounded(value: float, width: float) -> float:
    """To the digits that matter within a range of this width."""
    digits = int(np.ceil(-np.log10(width / 4))) if width else 0
    return float(f"{round(float(value), digits):.4g}") + 0.0
