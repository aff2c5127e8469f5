"""The parts of the search for a formula, each against a plainer way to the same number."""

import numpy as np
import pytest
from scipy import optimize

import ioc_gym as ioc
from heaters import DISCOUNT, heater, thermostat, thermostats_log
from ioc_gym.control.simulation import record, simulate
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.estimators.formula.clone import cloned, smoothed
from ioc_gym.estimators.formula.columns import ONE, Columns
from ioc_gym.estimators.formula.lengths import length_of
from ioc_gym.estimators.formula.objective import MarginLoss, Objective
from ioc_gym.estimators.formula.proposals import Proposals
from ioc_gym.estimators.formula.ranking import Ranking
from ioc_gym.estimators.formula.rivals import Rivals
from ioc_gym.estimators.formula.search import Search
from ioc_gym.estimators.formula.terms import TIME, Factor, Shape, Term, alone
from ioc_gym.estimators.formula.totals import Totals
from ioc_gym.estimators.formula.trials import Trials
from ioc_gym.estimators.formula.words import in_words
from ioc_gym.estimators.formula.writing import expression
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.expressions import Expression
from systems import box

AIR, WANTED, PRICE, BUSY, HEAT = range(5)
GAP = (((AIR, 1.0), (WANTED, -1.0)),)
SCALED = (((AIR, 1.0), (WANTED, -0.9)),)
LENGTH = (GAP[0], ((HEAT, 1.0), (ONE, -0.3)))

TERMS = [
    (Term(Shape.SQUARE, GAP), "(air - wanted)**2", "keep air near wanted"),
    (
        Term(Shape.SQUARE, SCALED, 2.5, Factor(BUSY)),
        "busy*(air - 0.9*wanted - 2.5)**2",
        "keep air near 0.9*wanted + 2.5, while busy is on",
    ),
    (Term(Shape.SIZE, alone(AIR), 20.0), "abs(air - 20)", "keep air at 20"),
    (Term(Shape.ABOVE, GAP, 0.2), "max(air - wanted - 0.2, 0)", "keep air below wanted + 0.2"),
    (
        Term(Shape.BELOW, alone(AIR), 19.5, Factor(BUSY, off=True)),
        "(1 - busy)*max(19.5 - air, 0)",
        "keep air above 19.5, while busy is off",
    ),
    (Term(Shape.ABOVE_SQUARED, alone(HEAT), 0.4), "max(heat - 0.4, 0)**2", "keep heat below 0.4"),
    (
        Term(Shape.BELOW_SQUARED, alone(AIR), 20.5, Factor(PRICE)),
        "price*max(20.5 - air, 0)**2",
        "keep air above 20.5, the more so the higher price is",
    ),
    (
        Term(Shape.SLOPE, alone(HEAT), factor=Factor(PRICE)),
        "price*heat",
        "pay price for each unit of heat",
    ),
    (
        Term(Shape.CHARGE, alone(HEAT)),
        "(heat != 0)",
        "pay a fixed charge whenever heat is not 0",
    ),
    (
        Term(Shape.ABOVE, LENGTH, 0.5),
        "max(hypot(air - wanted, heat - 0.3) - 0.5, 0)",
        "keep the distance from (air, heat) to (wanted, 0.3) below 0.5",
    ),
]


def problem_of(model, samples, discount=DISCOUNT):
    template, rng = ioc.Cost(model, {"none": "0"}, [1], discount), np.random.default_rng(0)
    return Problem(template, samples, np.zeros(1, bool), rng, generic_features=True)


@pytest.fixture(scope="module")
def problem():
    return problem_of(heater(), to_samples(thermostats_log(), heater())[0])


@pytest.fixture(scope="module")
def columns(problem):
    return Columns(problem)


@pytest.fixture(scope="module")
def proposals(problem, columns):
    return Proposals(problem, columns)


@pytest.fixture(scope="module")
def trials(problem, columns):
    return Trials(problem, columns, 6000)


@pytest.fixture(scope="module")
def totals(trials, columns):
    """Of rivals that add a random affine law to the thermostat's."""
    laws = np.random.default_rng(0).normal(0, 0.06, (60, 5, 1))

    def leaning(x, _):
        seen = (x - columns.mean[:4]) / columns.spread[:4]
        return np.clip(thermostat(x) + seen @ laws[:, :4] + 2 * laws[:, 4:], 0, 1)

    totals = Totals(columns, trials.run(lambda x, _: thermostat(x)))
    totals.add(trials.run(leaning, len(laws)))
    return totals


def summed(text, totals):
    """Each rival's excess, by evaluating the written expression at every step."""
    model = totals.columns.model
    function = Expression(text, model.state_names, model.action_names)

    def total(paths):
        values = np.moveaxis([paths[column] for column in range(5)], 0, -1)
        return np.sum(function(values[..., :4], values[..., 4:]) * paths.weights, axis=1)

    return total(totals.rivals[0]) - total(totals.expert)


@pytest.mark.parametrize(("term", "text", "words"), TERMS, ids=[each[1] for each in TERMS])
def test_a_term_is_written_said_and_summed_alike(totals, columns, term, text, words):
    assert expression(term, columns.texts) == text
    assert in_words(term, 1.0, columns) == words
    expected = summed(text, totals)
    np.testing.assert_allclose(totals.of(term)[0], expected, atol=2e-3 * np.abs(expected).max())


def test_every_proposal_is_summed_as_it_is_written(totals, columns, proposals):
    rng = np.random.default_rng(0)
    terms = proposals.library + [new for old, *_ in TERMS[:8] for new in proposals.variants(old)]
    for index in rng.choice(len(terms), 60, replace=False):
        expected = summed(expression(terms[index], columns.texts), totals)
        error = np.abs(totals.of(terms[index])[0] - expected).max()
        assert error < 2e-3 * terms[index].unit(columns), terms[index]


def test_totals_that_were_asked_for_once_take_in_later_rivals(totals, columns):
    growing, terms = Totals(columns, totals.expert), [term for term, *_ in TERMS]
    for count in (1, 2):
        growing.add(totals.rivals[0])
        for term in terms:
            np.testing.assert_allclose(growing.of(term), np.tile(totals.of(term), count))


def test_slopes_by_a_knot_and_by_a_slope_are_differences(totals):
    term = TERMS[1][0]
    for row, nudge in zip(totals.of(term)[1:], 1e-4 * np.eye(2), strict=True):
        above, below = (
            summed(expression(term.with_numbers(term.numbers + s), heater().names), totals)
            for s in (nudge, -nudge)
        )
        np.testing.assert_allclose(row, (above - below) / 2e-4, atol=1e-3 * np.abs(row).max())


def test_no_proposal_is_an_aim_of_exogenous_columns_alone(proposals):
    variants = [new for old in proposals.library[::7] for new in proposals.variants(old)]
    assert all({AIR, HEAT} & set(term.columns) for term in proposals.library + variants)
    assert TIME not in proposals.library


def test_policies_meet_the_same_starts_and_noise(trials, totals):
    again = trials.run(lambda x, _: thermostat(x))
    assert trials.distances(again, totals.expert) == 0
    outside = totals.rivals[0].offsets[WANTED:HEAT]
    assert np.ptp(outside, axis=1).max() == 0 < np.ptp(outside, axis=2).min()


def test_a_lean_changes_one_action_and_every_action_has_some():
    model, rng = ioc.Model(lambda x, a: 0.9 * x + a, box(2), box(2)), np.random.default_rng(0)
    runs = simulate(model, lambda x: -0.3 * x, rng.normal(size=(20, 2)), 10, rng)
    samples = to_samples(record(model, runs), model)[0]
    problem = problem_of(model, samples, 0.8)
    trials = Trials(problem, Columns(problem), 1000)
    changed = Rivals(trials, cloned(model, samples, rng), samples.states, rng).leans.any(axis=1)
    assert set(changed.sum(axis=1)) == {1}
    assert changed.any(axis=0).all()


def test_a_band_is_shorter_than_limits_on_two_quantities(columns):
    upper, lower = Term(Shape.ABOVE, alone(AIR), 22.0), Term(Shape.BELOW, alone(AIR), 18.0)
    other = Term(Shape.BELOW, GAP, -2.0)
    assert length_of([upper, lower], columns) < length_of([upper, other], columns) - 1


def test_a_fit_ends_where_another_optimiser_does(trials, totals):
    ranking = Ranking(trials, totals.expert, 0.15, 0.03)
    ranking.add(totals.rivals[0], votes=1)
    terms = [Term(Shape.SQUARE, GAP, 0.5), Term(Shape.SQUARE, alone(HEAT))]

    def objective(numbers):
        moved, weights = [terms[0]._replace(knot=numbers[2]), terms[1]], np.exp(numbers[:2])
        loss = ranking.loss(ranking.margins(moved, weights)).value + ranking.floor
        return np.log(loss + ranking.ridges(moved) @ weights**2 / 2) + ranking.price_of(moved)

    other = optimize.minimize(objective, [0, 0, 0.5], method="Nelder-Mead")
    found = ranking.fit(terms, np.ones(2))
    assert found.objective == pytest.approx(
        objective([*np.log(found.weights), found.terms[0].knot])
    )
    assert found.objective < other.fun + 0.01


class Regression(Objective):
    """The squared error from what the rivals pay for a planted formula."""

    ridge = 1e-12

    def __init__(self, totals, text, price):
        super().__init__(totals.columns, price, 1e-5)
        self.rivals, self.targets = totals, summed(text, totals)
        self.emphasis = np.ones_like(self.targets)

    def totals(self, term):
        return self.rivals.of(term)

    def loss(self, margins):
        errors, unit = margins - self.targets, self.targets @ self.targets
        return MarginLoss(errors @ errors / unit, 2 * errors / unit, 2 * self.emphasis / unit)


@pytest.mark.parametrize(
    "planted",
    [
        "busy*(air - wanted)**2 + 4*price*heat",
        "abs(air - wanted - 0.2) + 3*heat**2",
        "max(air - 21, 0) + 2*max(19 - air, 0)",
    ],
)
def test_the_search_finds_a_planted_formula(totals, columns, proposals, planted):
    best, model = Search(Regression(totals, planted, 0.5), proposals).run([])[0], columns.model
    parts = zip(best.weights, best.terms, strict=True)
    text = " + ".join(f"{weight}*{expression(term, columns.texts)}" for weight, term in parts)
    x, a = np.hsplit(columns.shown[:ONE].T, [4])
    found, true = (Expression(t, model.state_names, ["heat"])(x, a) for t in (text, planted))
    assert len(best.terms) == 2, text
    assert np.std(found - true) < 0.02 * true.std(), text


def test_a_higher_price_buys_a_shorter_formula(totals, proposals):
    planted = "(air - wanted)**2 + 3*price*heat"
    searches = (Search(Regression(totals, planted, price), proposals) for price in (0.5, 5))
    assert [len(search.run([])[0].terms) for search in searches] == [2, 1]


@pytest.mark.parametrize("side", [1, -1])
def test_the_way_to_a_point_is_offered_whether_the_expert_follows_or_shuns_it(side):
    rng, names = np.random.default_rng(0), ["x", "y", "ox", "oy", "push"]
    other = rng.normal(size=(500, 2))
    shown = np.c_[side * other + rng.normal(size=(500, 2)), other, rng.normal(size=500)]
    named = {"state_names": names[:4], "action_names": names[4:]}
    model = ioc.Model(lambda x, a: x + a * [1, 1, 0, 0], box(4), box(1), **named)
    problem = problem_of(model, to_samples(ioc.Demonstrations(*np.hsplit(shown, [4])), model)[0])
    texts = [expression(term, names) for term in Proposals(problem, Columns(problem)).library]
    assert any(text.endswith("- hypot(x - ox, y - oy), 0)") for text in texts)


def test_a_switch_may_move_the_target_of_a_state_but_not_of_an_action(proposals):
    assert {term.columns[0] for term in proposals.library if BUSY in term.columns[1:]} == {AIR}


def test_a_clone_that_learnt_noise_by_heart_is_smoothed():
    rng, model = np.random.default_rng(0), ioc.Model(lambda x, a: x, box(10), box(1, 9))
    x, new = rng.normal(size=(2, 2000, 10))
    log = to_samples(ioc.Demonstrations(x, x[:, :1] + rng.normal(size=(2000, 1))), model)[0]
    clone = cloned(model, log, rng)
    before, after = (
        np.std(each.act(model, new) - new[:, :1]) for each in (clone, smoothed(clone, model, log))
    )
    assert after < 0.9 * before
