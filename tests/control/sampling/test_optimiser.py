import numpy as np
import torch
from scipy import linalg

import ioc_gym as ioc
from ioc_gym.control.sampling.agent import CostAlone
from ioc_gym.control.sampling.exploration import CURIOSITY, ActionNoise, Boltzmann
from ioc_gym.control.sampling.network import Network
from ioc_gym.control.sampling.optimiser import CLIP, Experience, Optimiser, clipped_slope
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.spaces import Labels
from ioc_gym.problem.vector import RandomCut, Vector, rollout
from systems import box


def optimised(vector, cut, exploration, objective, sizes, rounds, seed=0):
    rng = np.random.default_rng(seed)
    actor, critic = (Network.random((sizes[0], 32, out), rng) for out in (sizes[1], 1))
    optimiser = Optimiser(actor, critic, np.float32, exploration, vector, cut, rng, boldness=4)
    for _ in optimiser.rounds(np.linspace(0, 1, rounds, endpoint=False), lambda: objective):
        pass
    return optimiser


def regulator(seed, rounds):
    model = ioc.Model(lambda x, a: 0.9 * x + 0.5 * a, box(1), box(1))
    cost = ioc.Cost(model, {"x": "x0**2", "a": "a0**2"}, [1, 0.5], 0.8)
    rng = np.random.default_rng(seed)
    vector = vector_of(model, lambda count: rng.uniform(-1, 1, (count, 1)), 128, rng)
    action_noise = ActionNoise(model, Scale(np.zeros(2), np.ones(2), np.zeros(1)), 0.4, 0.2)
    objective = CostAlone(cost, 0.8, unit=0.2)
    return optimised(vector, RandomCut(4, rng), action_noise, objective, (1, 1), rounds, seed)


def test_it_finds_riccatis_gain():
    A, B = np.sqrt(0.8) * np.array([0.9, 0.5])
    P = linalg.solve_discrete_are([[A]], [[B]], [[1]], [[0.5]])[0, 0]
    states = np.linspace(-0.8, 0.8, 5)[:, None]
    best = -B * P * A / (0.5 + B * P * B) * states
    np.testing.assert_allclose(regulator(0, 80).act(states), best, atol=0.06)


def test_learning_beside_the_play_leaves_the_result_to_the_seed():
    first, again, other = (regulator(seed, 6).actor.parameters for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


class Corridors(Vector):
    """They can only be stepped. Action 1 goes right, 0 and 2 go left, and cell 5 is the exit."""

    def __init__(self):
        super().__init__(np.zeros((128, 1)), restarts=True)

    def _move(self, rows, actions):
        after = np.maximum(self.states[rows] + np.where(actions == 1, 1, -1), 0)
        return after, after[:, 0] == 5, False, False

    def _restart(self, rows):
        return 0


class Hurry:
    discount = 0.9

    def __call__(self, states, actions, next_inputs):
        return np.zeros(actions.shape[:-1])

    def ahead(self, estimates, losses, ended, failed):
        return np.where(ended, -1, estimates)


def test_discrete_actions_and_a_system_that_only_steps_fit_in():
    softmax = Boltzmann(Labels((0,), (3,)), 1, 1)
    optimiser = optimised(Corridors(), None, softmax, Hurry(), (1, 3), 25)
    assert rollout(Corridors(), optimiser.act, 5).ended[-1].all()


def test_the_actors_slope_is_that_of_the_decoupled_objective():
    rng, size = np.random.default_rng(0), 0.5
    played, noise, advantages = (rng.normal(size=(50, width)) for width in (2, 2, 1))
    trusted = played + 0.03 * rng.normal(size=played.shape)
    outputs = torch.tensor(trusted + 0.08 * rng.normal(size=played.shape), requires_grad=True)
    picks, gains = played + size * noise, torch.tensor(advantages)
    new, near, old = (
        torch.distributions.Normal(torch.as_tensor(m), size)
        .log_prob(torch.tensor(picks))
        .sum(1, True)
        for m in (outputs, trusted, played)
    )
    ratio = (new - near).exp()
    clipped = torch.minimum(ratio * gains, ratio.clamp(1 - CLIP, 1 + CLIP) * gains)
    (-(near - old).exp() * clipped).sum().backward()

    action_noise = ActionNoise(
        ioc.Model(np.add, box(2), box(2)), Scale(np.zeros(4), np.ones(4), np.zeros(2)), size, size
    )
    odds = (action_noise.log_odds(picks, each, 0)[0] for each in (played, trusted))
    seen = Experience(played, picks, *odds, advantages, advantages)
    slope = clipped_slope(seen, action_noise, 0, outputs.detach().numpy())
    assert (slope == 0).any()
    np.testing.assert_allclose(slope / size, outputs.grad, atol=1e-9)


def test_a_softmax_has_the_odds_and_slopes_of_torchs_categorical_laws():
    rng, labels = np.random.default_rng(0), Labels((1, 0), (2, 3))
    law, outputs = Boltzmann(labels, 0.5, 0.5), torch.tensor(rng.normal(size=(20, 5)))
    picks = law.draw(outputs.numpy(), 0, rng)
    logs, slopes = law.log_odds(picks, outputs.numpy(), 0)
    restraint = law.restraint(outputs.numpy(), 0)
    outputs.requires_grad_()
    parts = [torch.distributions.Categorical(logits=p / 0.5) for p in outputs.split([2, 3], 1)]
    chosen = torch.tensor(law.actions(picks) - [1, 0]).T
    expected = sum(part.log_prob(each) for part, each in zip(parts, chosen, strict=True))
    entropy = sum(part.entropy() for part in parts)
    gradients = [
        torch.autograd.grad(each.sum(), outputs, retain_graph=True)[0]
        for each in (expected, entropy)
    ]
    np.testing.assert_allclose(logs[:, 0], expected.detach())
    np.testing.assert_allclose(slopes, 0.5 * gradients[0], atol=1e-12)
    np.testing.assert_allclose(restraint, -0.5 * CURIOSITY * gradients[1], atol=1e-12)
