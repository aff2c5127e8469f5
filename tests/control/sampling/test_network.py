import numpy as np
import torch

from ioc_gym.control.sampling.network import Adam, Network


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
