"""Minimise the objective over formulas, by a beam that grows them and by local moves."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.objective import Formula, Objective
from ioc_gym.estimators.formula.proposals import Proposals
from ioc_gym.estimators.formula.terms import Term

BEAM, TRIED = 3, 5  # formulas that are grown further, and the terms that are tried on each
REMEMBERED = 8  # formulas of an earlier search, from which this one may start
WORTHWHILE = 0.006  # the least gain in the objective for which a move is made

_by_objective = attrgetter("objective")


class Shelf:
    """Terms with their totals and prices, for the score test."""

    def __init__(self, objective: Objective, terms: Iterable[Term]) -> None:
        self.terms = list(terms)
        rows = [objective.totals(term)[0] for term in self.terms]
        self.totals = np.reshape(rows, (-1, objective.count))
        self.prices = np.array([objective.price_of([term]) for term in self.terms])
        self.ridges = objective.ridges(self.terms)
        self.signed = np.array([objective.signed(term) for term in self.terms])


class Search:
    """It remembers the best fit of every form, and so lasts only while the objective does."""

    def __init__(self, objective: Objective, proposals: Proposals) -> None:
        self.objective, self.proposals = objective, proposals
        self._seen: dict[Hashable, Formula] = {}
        self._library = self._shelf(proposals.library)
        self._polished: set[Hashable] = set()

    def run(self, known: Sequence[Formula], afresh: bool) -> list[Formula]:
        """Start from the best of the first few `known`, and perhaps also from nothing.

        Returns every formula with a term that was tried, the best first.
        """
        starts = [self._fit(each.terms, each.weights) for each in known[:REMEMBERED]]
        for start in sorted(starts, key=_by_objective)[:1] + (self._grown() if afresh else []):
            self._polish(start)
        return sorted((each for each in self._seen.values() if each.terms), key=_by_objective)

    def _shelf(self, terms: Iterable[Term]) -> Shelf:
        return Shelf(self.objective, filter(self.proposals.allows, terms))

    def _grown(self) -> list[Formula]:
        """A term may be of no use without another, so the beam grows on whatever the price."""
        beam, bests = [self._fit([], [])], []
        for _ in range(self.proposals.most_terms):
            grown = {_form(new): new for old in beam for new in self._added(old, self._library)}
            beam = sorted(grown.values(), key=_by_objective)[:BEAM]
            bests += beam[:1]
        return sorted(bests, key=_by_objective)[:2]

    def _polish(self, formula: Formula) -> None:
        """Take the best move of the first kind that gains, until there is none."""
        while (form := _form(formula)) not in self._polished:
            bar = formula.objective - WORTHWHILE
            kinds = self._neighbours(formula)
            bests = (min(kind, key=_by_objective, default=formula) for kind in kinds)
            better = next((new for new in bests if new.objective < bar), None)
            if better is None:
                self._polished.add(form)
            formula = better or formula

    def _neighbours(self, formula: Formula) -> Iterator[Iterable[Formula]]:
        """Those that each kind of move leads to, the cheapest kinds first."""
        terms, proposals = formula.terms, self.proposals
        shorter = [self._fit(*_without(formula, [place])) for place in range(len(terms))]
        yield shorter
        # Knots can pull against each other, and then the fit leaves them wherever they began.
        yield [self._fit([proposals.recentred(term) for term in terms], formula.weights)]
        renumbered: list[Formula] = []
        for place, term in enumerate(terms):
            renumbered += self._replaced(formula, [place], proposals.renumbered(term))
            yield renumbered
        for i, j in itertools.combinations(range(len(terms)), 2):
            yield self._replaced(formula, [i, j], proposals.merged(terms[i], terms[j]))
        if len(terms) < self.proposals.most_terms:
            yield self._added(formula, self._library)
            yield from (self._added(formula, self._shelf(proposals.other_side(t))) for t in terms)
        for place, rest in enumerate(shorter):
            variants = self._promising(rest, self._shelf(proposals.variants(terms[place])))
            yield self._replaced(formula, [place], (term for term, _ in variants))
            yield self._added(rest, self._library)
        if (
            len(terms) < self.proposals.most_terms
        ):  # A knot may pay only with a term that pulls against it.
            yield from (self._added(other, self._library) for other in renumbered)

    def _replaced(
        self, formula: Formula, places: list[int], terms: Iterable[Term]
    ) -> Iterator[Formula]:
        """With each of these terms in turn, at first as weighty as the one that it replaces."""
        objective, (rest, weights) = self.objective, _without(formula, places)
        weighty = formula.weights[places[0]] * objective.size(formula.terms[places[0]])
        for term in filter(self.proposals.allows, terms):
            if size := objective.size(term):
                weight = (weighty if objective.signed(term) else abs(weighty)) / size
                yield self._fit([*rest, term], [*weights, weight])

    def _added(self, formula: Formula, shelf: Shelf) -> list[Formula]:
        return [
            self._fit([*formula.terms, term], [*formula.weights, weight])
            for term, weight in self._promising(formula, shelf)
        ]

    def _promising(self, formula: Formula, shelf: Shelf) -> list[tuple[Term, float]]:
        """The best by the score test less the price, each of another form, with first weights."""
        if not shelf.terms:
            return []
        weights, gains = self.objective.score_test(formula, shelf.totals, shelf.ridges)
        useful = (weights > 0) | (shelf.signed & (weights < 0))
        found: dict[Hashable, tuple[Term, float]] = {}
        for index in np.argsort(shelf.prices - gains, kind="stable"):
            term = shelf.terms[index]
            if useful[index] and term not in formula.terms:
                found.setdefault(term._replace(knot=0.0).form, (term, weights[index]))
            if len(found) == TRIED:
                break
        return list(found.values())

    def _fit(self, terms: Sequence[Term], weights: Iterable[float]) -> Formula:
        formula = self.objective.fit(terms, np.fromiter(weights, float))
        known = self._seen.setdefault(form := _form(formula), formula)
        self._seen[form] = min(known, formula, key=_by_objective)
        return self._seen[form]


def ties(tried: Sequence[Formula], slack: float) -> list[Formula]:
    """Of formulas in order, the first and those whose objective is at most so much higher."""
    return [each for each in tried if each.objective <= tried[0].objective + slack]


def _form(formula: Formula) -> Hashable:
    return frozenset(term.form for term in formula.terms), len(formula.terms)


def _without(formula: Formula, places: list[int]) -> tuple[list[Term], Array]:
    terms = [term for place, term in enumerate(formula.terms) if place not in places]
    return terms, np.delete(formula.weights, places)
