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
from ioc_gym.estimators.auto_features import Quantity, offset_from, quantities_of, settled_rows
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.expressions import Expression
from ioc_gym.problem.memory import plain_of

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
    expression: str | None  # None if the user defined it
    price: float = 1.0
    signed: bool = False
    power: int = 1

    @property
    def is_hinge(self) -> bool:
        return self.power == 1 and not self.signed


@dataclasses.dataclass(frozen=True)
class Curve:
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
    model = plain_of(problem.model)
    amounts = model.actions.amounts(np.array(model.action_names))
    if not (effort := " + ".join(f"{name}**2" for name in amounts)):  # Labels have their prices.
        return list(_curves(problem))
    names = model.state_names, model.action_names
    return [
        *_curves(problem),
        Curve(EFFORT, Expression(effort, *names), (Piece(EFFORT, effort),)),
    ]


def curves_of(problem: Problem, generic: list[Curve]) -> list[Curve]:
    """A curve that holds each of the problem's features. A user's is a curve of its own."""
    curves = generic if problem.generic_features else []
    features, held = problem.template.features, {p.name for c in curves for p in c.pieces}
    signed = ~(problem.nonnegative | problem.penalties)
    return curves + [
        Curve(name, function, (Piece(name, None, signed=bool(sign)),))
        for name, function, sign in zip(features, features.functions, signed, strict=True)
        if name not in held
    ]


def with_curves(problem: Problem, generic: list[Curve]) -> tuple[Problem, list[Curve]]:
    """The problem with all the pieces of its curves as features, and those curves."""
    curves, features = curves_of(problem, generic), problem.template.features
    added = {p.name: str(p.expression) for c in curves for p in c.pieces if p.name not in features}
    return problem.with_features(added), curves


def only_distances(cost: Cost, curves: list[Curve], shown: tuple[Array, Array]) -> Cost:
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


def _curves(problem: Problem) -> Iterator[Curve]:
    model, samples = plain_of(problem.model), problem.samples
    samples = dataclasses.replace(samples, states=samples.states[:, : model.n_states])
    exogenous = np.delete(problem.exogenous, np.s_[model.n_states : problem.model.n_states])
    # Where the expert arrives, the way there is the task.
    rows = np.arange(len(samples)) if problem.arrives else settled_rows(model, samples)
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    shown, names = (samples.states[rows], samples.actions[rows]), model.names
    quantities = [each for each in quantities_of(model, samples, exogenous) if not each.exogenous]
    closes = any(each.closing for each in quantities)  # Then the rest is mostly how, and not what.
    for quantity in quantities:
        measure = Expression(quantity.expression, names[: model.n_states], model.action_names)
        if quantity.label:
            piece = Piece(quantity.name, quantity.expression)
            yield Curve(quantity.name, measure, (piece,), of_label=True)
            continue
        values = measure(*shown)
        if quantity.closing:
            pieces = tuple(_pieces_for_a_distance(quantity, values))
            yield Curve(quantity.name, measure, pieces, closing=quantity.closing)
            continue
        factor = MEANS_PRICE if quantity.means or closes else 1
        pieces = _priced(factor, _every_piece(quantity, values))
        yield Curve(quantity.name, measure, pieces)
        if abs(values.mean()) < SWAYS * np.abs(values).mean():
            size = Quantity(f"abs({quantity.name})", f"abs({quantity.expression})", {})
            measure = Expression(size.expression, model.state_names, model.action_names)
            pieces = _priced(factor, _pieces_for_more(size, np.abs(values)))
            yield Curve(size.name, measure, pieces, of_size=True)


def _priced(factor: float, pieces: Iterable[Piece]) -> tuple[Piece, ...]:
    """Knots may coincide, and then so do their pieces."""
    return tuple({p.name: p._replace(price=factor * p.price) for p in pieces}.values())


def _every_piece(quantity: Quantity, values: Array) -> Iterator[Piece]:
    low, middle, high = _knots(values)
    if quantity.directed:
        yield Piece(quantity.name, quantity.expression, DIRECTED_PRICE, signed=True)
    else:
        yield Piece(quantity.name, offset_from(quantity.expression, middle), SLOPE_PRICE, True)
    for name in sorted(quantity.features.keys() - {quantity.name}):
        yield Piece(name, quantity.features[name], SQUARE_PRICE, power=2)
    target = f"abs({offset_from(quantity.expression, middle)})"
    yield Piece(f"{quantity.name}={middle:g}", target)
    yield from (side(quantity, middle)._replace(price=LOPSIDED_PRICE) for side in (_below, _above))
    yield from (_below(quantity, low), _above(quantity, high))


def _pieces_for_a_distance(distance: Quantity, values: Array) -> Iterator[Piece]:
    """They all rise without end, so that there is a slope from anywhere. One keeps a gap."""
    name, (low, _, high) = distance.name, _knots(values)
    yield Piece(name, distance.expression, DIRECTED_PRICE)
    yield Piece(f"{name}^2", distance.features[f"{name}^2"], SQUARE_PRICE, power=2)
    yield _above(distance, high)
    yield _below(distance, low)._replace(price=SLOPE_PRICE)


def _pieces_for_more(size: Quantity, values: Array) -> Iterator[Piece]:
    """The curve of the quantity itself can say that there is too much of it."""
    low, middle, _ = _knots(values)
    yield Piece(f"-{size.name}", f"{middle:g} - {size.expression}", DIRECTED_PRICE)
    yield from (_below(size, knot) for knot in (low, middle))


def _below(quantity: Quantity, knot: float) -> Piece:
    offset = offset_from(quantity.expression, knot)
    return Piece(f"{quantity.name}<{knot:g}", f"-min({offset}, 0)")


def _above(quantity: Quantity, knot: float) -> Piece:
    offset = offset_from(quantity.expression, knot)
    return Piece(f"{quantity.name}>{knot:g}", f"max({offset}, 0)")


def _knots(values: Array) -> list[float]:
    knots = np.quantile(values, KNOTS)
    return [rounded(knot, np.ptp(knots) or abs(knot)) for knot in knots]


def rounded(value: float, width: float) -> float:
    """To the digits that matter within a range of this width."""
    digits = int(np.ceil(-np.log10(width / 4))) if width else 0
    return float(f"{round(float(value), digits):.4g}") + 0.0


def size_of(curve: Curve, expert: tuple[Array, Array], baseline: tuple[Array, Array]) -> float:
    """A quantity's natural unit: how far it is from the expert's median, for the expert and for a
    baseline. The expert's own spread would make whatever it happens to hold steady look vital."""
    with np.errstate(all="ignore"):
        shown, wild = (np.atleast_1d(curve.measure(*steps)) for steps in (expert, baseline))
    middle, wild = np.median(shown), wild[np.isfinite(wild)]
    distances = np.abs(shown - middle).mean() + (np.abs(wild - middle).mean() if wild.size else 0)
    return float(distances / 2 or abs(middle) or 1)
