import numpy as np
import pytest

from carts import cruising, driven, learner_of
from ioc_gym.estimators.game import exam


@pytest.fixture(scope="module")
def sitting():
    """The examiner of a real fit, and what it was last asked."""
    asked, examine = [], exam.Examiner.examine
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            exam.Examiner, "examine", lambda *given: asked.append(given) or examine(*given)
        )
        learner_of(driven(cruising), budget=0.3)
    return asked[-1]


@pytest.mark.parametrize(("factor", "passes"), [(1, True), (0, False), (-1, False)])
def test_a_cost_with_its_main_curve_removed_or_reversed_fails(sitting, factor, passes):
    examiner, cost, skill, rounds = sitting
    about_speed = np.array([name.startswith("v") for name in cost.features])
    changed = cost.with_weights(cost.vector * np.where(about_speed, factor, 1))
    result = examiner.examine(changed, skill, rounds)
    assert result.passed == passes
    assert passes or result.challenger.fault.startswith("its v is mostly")


def test_faster_is_better_fails_for_an_expert_that_cruises(sitting):
    examiner, cost, skill, rounds = sitting
    faster = cost.with_weights({name: -(name == "v") for name in cost.features})
    result = examiner.examine(faster, skill, rounds)
    assert not result.passed
    assert result.challenger.loss < 0  # The cost prefers it to the expert.


def test_the_expert_gets_full_marks_and_a_novice_none(sitting):
    examiner, cost = sitting[:2]
    assert examiner.mark(cost, examiner.players.trial(cruising)).progress > 0.9
    assert all(examiner.mark(cost, each).progress < 0.1 for each in examiner.players.novices)
