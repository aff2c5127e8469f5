"""What the game does only for tasks about related points."""

import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.reference import Reference
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.game.partners import Partners
from ioc_gym.models.registry import make
from ioc_gym.problem.trajectory import Trajectory
from systems import box


def samples_of(states, actions):
    """From arrays that are indexed (episode, step, coordinate)."""
    episodes = np.arange(len(states)).repeat(states.shape[1])
    linked = np.r_[np.diff(episodes) == 0, False]
    return Samples(np.concatenate(states), np.concatenate(actions), episodes, linked)


def test_a_rival_keeps_pace_with_the_episode_that_began_most_alike():
    shown = np.array([[8.0, 4, 2], [1, 0.5, 0.25]])[..., None]
    partners = Partners(samples_of(shown, 0 * shown), [lambda x, a: x[..., 0]])

    def beside(gaps):
        """Of one copy that stands still, and restarts wherever the gap changes."""
        states, flags = np.reshape(gaps, (-1, 1, 1)), np.zeros((len(gaps), 1), bool)
        steps = Trajectory(states, 0 * states, states, flags, flags, flags)
        return partners.of(steps)[0].ravel().tolist()

    assert beside([7.0, 7, 7, 7, 1.1]) == [7, 4, 2, 2, 1.1]
    assert beside([1.1, 4.2, 4.2]) == [0.5, 4.2, 2]


def test_a_blurred_clone_goes_by_the_offset_and_not_by_its_own_last_action():
    names = ["hand", "goal", "speed"]

    def step(x, a):
        return np.concatenate([x[..., :1] + a, x[..., 1:2], a], axis=-1)

    model, rng = ioc.Model(step, box(3), box(1, 1), state_names=names), np.random.default_rng(0)
    starts, goals = rng.uniform(-1, 1, (2, 12, 1, 1))
    gaps = (goals - starts) * 0.8 ** np.arange(20)[:, None]
    states = np.concatenate([goals - gaps, goals + 0 * gaps, 0.25 * gaps], axis=-1)
    reference = Reference.of(model, samples_of(states, 0.2 * gaps), rng)

    at_rest = states[:, 0] * [1, 1, 0]
    errors = [
        np.abs(
            ActorCritic.cloned(model, reference, rng, blur).act(model, at_rest) - 0.2 * gaps[:, 0]
        ).mean()
        for blur in (0, 2)
    ]
    assert errors[1] < errors[0] / 4


def test_a_hand_above_an_object_that_cannot_rise_is_not_at_it():
    env = make("Pusher-v5")
    seen, model = env.reset(seed=0)[0], ioc.model_of(env)
    (reach,) = (each for each in model.traits.relations if each.name == "tips_arm_from_object")
    cost = ioc.Cost(model, {"reach": reach.squared(model.state_names)}, [1], 0.9)
    true = env.unwrapped.get_body_com("tips_arm") - env.unwrapped.get_body_com("object")
    assert cost(model.to_state(seen), np.zeros(7)) == pytest.approx(true @ true)
