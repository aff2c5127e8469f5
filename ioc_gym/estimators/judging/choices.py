"""Judge a cost for discrete actions: what the choices identify, and what a rule had to pick."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import listed, percent
from ioc_gym.estimators.aims import LEAST_SHARE
from ioc_gym.estimators.evidence.chosen import Exact, Likely

MATCHED, FAR_OFF = 0.01, 0.25  # shares of an occupancy that are spent elsewhere
LOOSE = 0.5  # of a weight, from which its standard error leaves it to the prior


def judge_exact(found: Exact) -> Iterator[Finding]:
    remedy = "If the expert is noisy, pass method='entropy'. Otherwise check the discount."
    if found.useless:
        yield "poor", f"No weights make the expert's actions better than others. {remedy}"
        return
    seen = len(np.unique(found.choices.places[1]))
    rule = (
        f"The data shows which action is best in {seen:,} of "
        f"{np.sum(~found.solution.system.terminal):,} states, and many costs agree with that. "
        f"This one was picked for having {_preference(found)}. The sizes are not identified."
    )
    yield "unidentified", rule
    if not found.explains:
        text = f"Only {percent(found.agreement)} of the expert's choices are optimal for it."
        yield "approximate", f"{text} {remedy}"


def _preference(found: Exact) -> str:
    if not found.sparse:
        return "the clearest margins, since fewer weights left ties that mislead an agent"
    tabular = found.choices.n_terms > len(found.estimate.weights)
    order = ", on time and on endings before any on other states" * tabular
    return f"the fewest weights{order}, and then the clearest margins"


def judge_likely(found: Likely) -> list[Finding]:
    if found.useless:
        text = "No weights predict the expert's choices better than chance."
        return [("poor", f"{text} Add features, or check the data's model.")]
    if not found.choices.places:
        return [("approximate", _on_a_mesh(found))]
    fit = _odds(found) if found.mismatch is None else _occupancy(found.mismatch)
    return [*_identified(found), *fit]


def _identified(found: Likely) -> Iterator[Finding]:
    size, rule = found.choices.n_terms, "were picked to be as small as can be"
    if (open_ := found.undetermined) is None:
        text = f"With {size:,} weights there are no standard errors, and the data leaves many open."
        yield "unidentified", f"{text} Those {rule}."
    elif count := open_.shape[1]:
        involved = abs(found.choices.folding) @ np.square(open_).sum(axis=1) > LEAST_SHARE
        names = listed(compress(found.problem.template.features, involved), most=6)
        text = (
            f"The choices identify {size - count} of {size} combinations of the weights. The "
            f"rest {rule}. They involve {names}. A constant or a potential changes no choice, and "
            "nor does the cost of a state that the expert is never near."
        )
        yield "unidentified", text


def _odds(found: Likely) -> Iterator[Finding]:
    if found.misfit is None:
        yield "approximate", "Too few states recur to test the expert's odds. Collect more."
        return
    if found.misfit:
        text = f"The expert's odds differ from those of this cost by {found.misfit:.2g} on average."
        yield "approximate", f"{text} A feature may be missing, or its noise is not a softmax."
    if found.lapses:
        text = f"About {percent(found.lapses)} of the choices look random, and were discounted."
        yield "good", f"{text} For a plain softmax, pass method='likelihood'."


def _occupancy(mismatch: float) -> Iterator[Finding]:
    text = f"The policy spends {percent(mismatch)} of its time elsewhere than the occupancy says."
    remedy = "Pass features='auto' for one a state, and check the discount."
    if mismatch >= MATCHED:
        yield "poor" if mismatch > FAR_OFF else "approximate", f"{text} {remedy}"


def _on_a_mesh(found: Likely) -> str:
    assert found.estimates is not None
    values, errors = found.estimates.values, found.estimates.errors
    text = (
        f"The cost's best action is the expert's in {percent(found.agreement)} of its steps, and "
        f"its commonest action in {percent(found.commonest)}. Many costs "
        "fit discrete choices. This is the likeliest for an expert that errs by a softmax."
    )
    if loose := [name for name in values if not errors[name] < LOOSE * abs(values[name])]:
        rule = "which were picked to be small, and positive if they are penalties"
        text += f" The choices do not identify {listed(loose, most=8)}, {rule}."
    return text
