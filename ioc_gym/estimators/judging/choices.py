"""Judge a cost for discrete actions: what the choices identify, and what a rule had to pick."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import listed, percent
from ioc_gym.estimators.evidence.chosen import Exact, Likely

MATCHED, FAR_OFF = 0.01, 0.25  # shares of an occupancy that are spent elsewhere
LOOSE = 0.5  # of a weight, from which its standard error leaves it to the prior


def judge_exact(found: Exact) -> list[Finding]:
    remedy = "If the expert is noisy, pass method='entropy'. Otherwise check the discount."
    if found.useless:
        return [("poor", f"No weights make the expert's actions better than others. {remedy}")]
    assert found.choices.places is not None
    seen = len(np.unique(found.choices.places[1]))
    rule = (
        f"The data shows which action is best in {seen:,} of "
        f"{np.sum(~found.solution.system.terminal):,} states, and many costs agree with that. "
        f"This one was picked for having {_preference(found)}. The sizes are not identified."
    )
    findings: list[Finding] = [("unidentified", rule)]
    if not found.explains:
        text = f"Only {percent(found.agreement)} of the expert's choices are optimal for it."
        findings.append(("approximate", f"{text} {remedy}"))
    return findings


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
    if found.choices.places is None:
        return [_on_a_mesh(found)]
    return _identified(found) + (_odds(found) if found.mismatch is None else _matched(found))


def _identified(found: Likely) -> list[Finding]:
    size, rule = found.choices.n_terms, "The rest were picked to be as small as can be."
    if found.determined is None:
        text = f"With {size:,} weights there are no standard errors, and the data leaves many open."
        return [("unidentified", f"{text} Those were picked to be as small as can be.")]
    if found.determined == size:
        return []
    names = listed(compress(found.problem.template.features, found.undetermined), most=6)
    text = (
        f"The choices identify {found.determined} of {size} combinations of the weights. {rule} "
        f"They involve {names}. A constant or a potential changes no choice, and nor does the cost "
        "of a state that the expert is never near."
    )
    return [("unidentified", text)]


def _odds(found: Likely) -> list[Finding]:
    if found.misfit is None:
        return [("approximate", "Too few states recur to test the expert's odds. Collect more.")]
    text = (
        f"The expert's odds differ from those of this cost by {found.misfit:.2g} on average. A "
        "feature may be missing, or its noise is not a softmax."
    )
    findings: list[Finding] = [("approximate", text)] if found.misfit else []
    if found.lapses:
        text = (
            f"About {percent(found.lapses)} of the choices look random, and were discounted. For a "
            "plain softmax, pass method='likelihood'."
        )
        findings.append(("good", text))
    return findings


def _matched(found: Likely) -> list[Finding]:
    assert found.mismatch is not None
    if found.mismatch < MATCHED:
        return []
    text = (
        f"The policy spends {percent(found.mismatch)} of its time elsewhere than the occupancy "
        "says. Pass features='auto' for one a state, and check the discount."
    )
    return [("poor" if found.mismatch > FAR_OFF else "approximate", text)]


def _on_a_mesh(found: Likely) -> Finding:
    names = found.problem.template.features
    estimates = found.estimates
    assert estimates is not None
    pinned = np.array(
        [estimates.errors[name] < LOOSE * abs(estimates.values[name]) for name in names]
    )
    text = (
        f"The cost's best action is the expert's in {percent(found.agreement)} of its steps, and "
        f"its commonest action in {percent(found.commonest)}. Many costs "
        "fit discrete choices. This is the likeliest for an expert that errs by a softmax"
    )
    if pinned.all():
        return "approximate", f"{text}."
    return "approximate", (
        f"{text}. The choices do not identify {listed(compress(names, ~pinned), most=8)}, which "
        "were picked to be small, and positive if they are penalties."
    )
