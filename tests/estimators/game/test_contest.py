from types import SimpleNamespace

import numpy as np
import pytest

from ioc_gym.estimators.game.contest import Contest, has_stalled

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
    contest = SimpleNamespace(answers=answers, sizes=np.array([1, 2, 1]), _cost_of=lambda x: x)
    np.testing.assert_allclose(Contest.cost.fget(contest), [1 / 14, 9 / 14 / 2, 0])
