import numpy as np
import torch

from ioc_gym.control.sampling.network import Adam, Network
from ioc_gym.control.sampling.practice import CLIP, Experience, _actor_slope


def test_steps_match_torchs_adam():
    rng = np.random.default_rng(0)
    network = Network.random((3, 8, 8, 2), rng)
    inputs, targets = (rng.standard_normal((20, n), np.float32) for n in (3, 2))
    layers = [
        [torch.tensor(part, requires_grad=True) for part in layer] for layer in network.layers
    ]
    ours, theirs = Adam(network), torch.optim.Adam([p for layer in layers for p in layer], 0.01)
    for _ in range(5):
        ours.step(inputs, lambda outputs: outputs - targets, 0.01)
        values = torch.tensor(inputs)
        for depth, (matrix, bias) in enumerate(layers):
            values = (values.relu() if depth else values) @ matrix + bias
        theirs.zero_grad()
        ((values - torch.tensor(targets)).square().sum() / 40).backward()
        theirs.step()
    for (matrix, _), (expected, _) in zip(network.layers, layers, strict=True):
        np.testing.assert_allclose(matrix, expected.detach(), atol=2e-4)


def test_the_actors_slope_is_that_of_the_clipped_objective():
    rng, size = np.random.default_rng(0), 0.5
    old, noise, advantages = (
        rng.normal(size=(50, 2)),
        rng.normal(size=(50, 2)),
        rng.normal(size=(50, 1)),
    )
    outputs = torch.tensor(old + 0.08 * rng.normal(size=old.shape), requires_grad=True)
    taken = torch.tensor(old + size * noise)
    new, before = (
        torch.distributions.Normal(m, size).log_prob(taken).sum(1, True)
        for m in (outputs, torch.tensor(old))
    )
    ratio, gains = (new - before).exp(), torch.tensor(advantages)
    (-torch.minimum(ratio * gains, ratio.clamp(1 - CLIP, 1 + CLIP) * gains).sum()).backward()
    seen = Experience(old, old, noise, advantages, advantages)
    slope = _actor_slope(seen, size, np.zeros((0, 2)), outputs.detach().numpy())
    assert (slope == 0).any()
    np.testing.assert_allclose(slope / size, outputs.grad, atol=1e-9)
