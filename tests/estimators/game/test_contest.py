from types import SimpleNamespace

import numpy as np
import pytest

from ioc_gym.estimators.evidence.candidate import Contested
from ioc_gym.estimators.exam.result import Exam, Sitting
from ioc_gym.estimators.game.contest import Contest, has_stalled
from ioc_gym.estimators.game.curves import Curve, Piece, with_less_sway

ROUNDS = np.arange(100)


@pytest.mark.parametrize(
    ("losses", "stalled"),
    [
        (0.6 + 0.4 * 0.8**ROUNDS, True),
        (np.ones(1), True),
        (1 - 0.005 * ROUNDS, False),
        (0.8**ROUNDS - 0.02, False),
    ],
)
def test_only_a_player_that_rests_short_of_the_expert_has_stalled(losses, stalled):
    assert has_stalled(losses) == stalled


def test_a_huge_first_answer_counts_for_no_more_than_its_direction():
    answers = [np.array(each) for each in ([900.0, 0, 0], [0, 0, 0], [0, 0.25, 0])]
    contest = SimpleNamespace(answers=answers, sizes=np.array([1, 2, 1]))
    np.testing.assert_allclose(Contest._mean_answer(contest), [1 / 14, 9 / 14 / 2, 0])


@pytest.mark.parametrize(
    ("warm_policy", "stands_alone"),
    [
        (None, False),
        (Sitting(0.1, "it falls", loophole=False), True),
        (Sitting(0.1, "it crawls", loophole=True), False),
        (Sitting(0.9, "it hurries", loophole=True), True),
    ],
)
def test_where_agents_are_stuck_a_warm_start_condemns_a_cost_only_by_a_loophole(
    warm_policy, stands_alone
):
    stuck = Exam((Sitting(0.2, "it stands", loophole=False),))
    assert Contested(None, None, None, None, stuck, warm_policy, None).stands_alone == stands_alone


@pytest.mark.parametrize(("sway", "left"), [(0.5, 0.125), (2, 2), (8, 8)])
def test_keep_moving_shrinks_only_beside_a_larger_aim(sway, left):
    aim = Curve("v", None, (Piece("v", "v"), Piece("v>1", "max(v - 1, 0)")))
    moving = Curve("abs(w)", None, (Piece("-abs(w)", "-abs(w)"),), of_size=True)
    weights, names = np.array([-1, 1, sway, 3]), ["v", "v>1", "-abs(w)", "bonus"]
    found = with_less_sway(weights, np.ones(4), names, [aim, moving])
    np.testing.assert_allclose(found, [-1, 1, left, 3])
