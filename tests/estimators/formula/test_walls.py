import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.estimators.formula.walls import effective_actions
from systems import box


def texts(step):
    rng, names = np.random.default_rng(0), {"state_names": ["s", "t"], "action_names": ["u"]}
    model = ioc.Model(lambda x, a: np.stack(step(*x.T, *a.T), -1), box(2), box(1, 1), **names)
    return effective_actions(model, rng.uniform(0, 10, (500, 2)), rng.uniform(-1, 1, (500, 1)))


@pytest.mark.parametrize(
    ("step", "text"),
    [
        (lambda s, t, u: (np.clip(s + 4 * u, 0, 10), t), "clip(u, -0.25*s, 2.5 - 0.25*s)"),
        (lambda s, t, u: (np.maximum(0.9 * s - 2 * u, 0), t), "min(u, 0.45*s)"),
        (lambda s, t, u: (s, np.maximum(t + 2 * u, 1)), "max(u, 0.5 - 0.5*t)"),
    ],
)
def test_an_action_is_cut_to_what_a_store_can_give_or_take(step, text):
    assert texts(step) == [text]


@pytest.mark.parametrize(
    "step",
    [
        lambda s, t, u: (s + 4 * u, t),
        lambda s, t, u: (np.clip(s + 4 * u, 0, 10), t + u),
        lambda s, t, u: (np.clip(s + 4 * u + t - 5, 0, 10), t),
    ],
)
def test_it_stays_whole_where_cutting_it_would_change_the_next_state(step):
    assert texts(step) == ["u"]
