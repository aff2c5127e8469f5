"""Minimise the objective over formulas, by a beam that grows them and by local moves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.objective import Formula, Objective
from ioc_gym.estimators.formula.proposals import Proposals
from ioc_gym.estimators.formula.terms import Term

BEAM, TRIED = 3, 5  # formulas that are grown further, and the terms that are tried on each
REMEMBERED = 8  # formulas of an earlier search, from which this one may start
WORTHWHILE = 0.006  # the least gain in the objective for which a move is made

Filter = Callable[[Term], bool]
Shortlist = Callable[[Formula], list[tuple[Term, float]]]  # terms to add, with their first weights

_by_objective = attrgetter("objective")


class Search:
    """It remembers the best fit of every form, and so lasts only while the objective does.

    Of the proposals, it tries only those that it `allows`, or by default all.
    """

    def __init__(self, objective: Objective, proposals: Proposals, allows: Filter | None = None):
        self.objective, self.proposals, self._allows = objective, proposals, allows
        self._seen: dict[Hashable, Formula] = {}
        self._polished: set[Hashable] = set()
        self._library = self._shortlist(proposals.library)

    def run(self, known: Sequence[Formula], afresh: bool = True) -> list[Formula]:
        """Start from the best of the first few `known`, and perhaps also from nothing.

        Returns every formula with a term that was tried, the best first.
        """
        starts = [self._fit(each.terms, each.weights) for each in known[:REMEMBERED]]
        for start in sorted(starts, key=_by_objective)[:1] + (self._grown() if afresh else []):
            self._polish(start)
        return sorted((each for each in self._seen.values() if each.terms), key=_by_objective)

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
            for kind in self._neighbours(formula):
                best = min(kind, key=_by_objective, default=formula)
                if best.objective < formula.objective - WORTHWHILE:
                    formula = best
                    break
            else:
                self._polished.add(form)

    def _neighbours(self, formula: Formula) -> Iterator[Iterable[Formula]]:
        """Those that each kind of move leads to, the cheapest kinds first."""
        terms, proposals = formula.terms, self.proposals
        has_room = len(terms) < proposals.most_terms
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
        if has_room:
            yield self._added(formula, self._library)
            for term in terms:
                yield self._added(formula, self._shortlist(proposals.other_side(term)))
        for place, rest in enumerate(shorter):
            variants = self._shortlist(proposals.variants(terms[place]))(rest)
            yield self._replaced(formula, [place], (term for term, _ in variants))
            yield self._added(rest, self._library)
        if has_room:  # A knot may pay only with a term that pulls against it.
            yield from (self._added(other, self._library) for other in renumbered)

    def _replaced(self, formula: Formula, places: list[int], by: Iterable[Term]) -> list[Formula]:
        """With each of these terms in turn, at first as weighty as the one that it replaces."""
        objective, (rest, weights), fits = self.objective, _without(formula, places), []
        weighty = formula.weights[places[0]] * objective.size(formula.terms[places[0]])
        for term in filter(self._allows, by):
            if size := objective.size(term):
                weight = (weighty if self.proposals.may_be_negative(term) else abs(weighty)) / size
                fits.append(self._fit([*rest, term], [*weights, weight]))
        return fits

    def _added(self, formula: Formula, shortlist: Shortlist) -> list[Formula]:
        terms, weights, _ = formula
        return [self._fit([*terms, new], [*weights, weight]) for new, weight in shortlist(formula)]

    def _shortlist(self, offered: Iterable[Term]) -> Shortlist:
        """It picks the best of these by the score test less the price, each of another form."""
        objective, terms = self.objective, list(filter(self._allows, offered))
        totals = np.reshape([objective.totals(t)[0] for t in terms], (-1, len(objective.emphasis)))
        prices, ridges = np.array([objective.price_of([t]) for t in terms]), objective.ridges(terms)
        signed = np.array([self.proposals.may_be_negative(term) for term in terms], bool)

        def shortlist(formula: Formula) -> list[tuple[Term, float]]:
            weights, gains = objective.score_test(formula, totals, ridges)
            useful = (weights > 0) | (signed & (weights < 0))
            found: dict[Hashable, tuple[Term, float]] = {}
            for index in np.argsort(prices - gains, kind="stable"):
                if useful[index] and (term := terms[index]) not in formula.terms:
                    found.setdefault(term._replace(knot=0.0).form, (term, weights[index]))
                if len(found) == TRIED:
                    break
            return list(found.values())

        return shortlist

    def _fit(self, terms: Sequence[Term], weights: Iterable[float]) -> Formula:
        formula = self.objective.fit(terms, np.fromiter(weights, float))
        known = self._seen.setdefault(form := _form(formula), formula)
        self._seen[form] = min(known, formula, key=_by_objective)
        return self._seen[form]


def _form(formula: Formula) -> Hashable:
    return frozenset(term.form for term in formula.terms), len(formula.terms)


def _without(formula: Formula, places: list[int]) -> tuple[list[Term], Array]:
    terms = [term for place, term in enumerate(formula.terms) if place not in places]
    return terms, np.delete(formula.weights, places)
