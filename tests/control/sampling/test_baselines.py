import numpy as np
import pytest

from carts import cart, cruising, driven
from ioc_gym.control.sampling.baselines import Baselines
from ioc_gym.control.sampling.reference import Reference
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.problem.trajectory import Trajectory


def speeds_as_seen(flailing, speeds):
    """By a beginner on the cart, if flailing has these speeds and the expert cruises at 1.2."""
    model, rng = cart(terminal=lambda x: np.abs(x[..., 1]) > 6), np.random.default_rng(0)
    reference = Reference.of(model, to_samples(Demonstrations.of(driven(cruising)), model)[0], rng)
    states, never = np.c_[0 * flailing, flailing], np.zeros(len(flailing), bool)
    wild = Trajectory(states, 0 * states[:, :1], states, never, never, never)
    scale = Baselines(model.actions, rng).scale(model, reference, wild)
    return scale.inputs(np.c_[np.zeros(len(speeds)), speeds])[:, 1]


def test_a_beginners_scale_is_not_centred_on_the_expert():
    np.testing.assert_allclose(speeds_as_seen(np.zeros(1), [0, 1.2]), [-1, 1], atol=0.05)


def test_wide_flailing_about_the_expert_stays_in_sight_and_leaves_small_errors_visible():
    flailing = 1.2 + np.tile([-4.0, 4.0], 50)
    low, usual, slightly_more, high = speeds_as_seen(flailing, [-2.8, 1.2, 1.4, 5.2])
    assert (high - low) / 2 == pytest.approx(4 * np.sqrt(2), rel=0.05)
    assert slightly_more - usual > 0.25
