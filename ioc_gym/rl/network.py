"""A feed-forward policy, its file, and its training by regression."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import create_mlp

from ioc_gym._runtime import Array, PathLike, chunks, progress, write_npz
from ioc_gym.data.formats.npz import check_version, stored_arrays
from ioc_gym.data.records.observations import map_observations
from ioc_gym.errors import InputError
from ioc_gym.problem.schema import ArraySpec, check_arrays, check_depth, layer_sizes
from ioc_gym.problem.views import View
from ioc_gym.rl import LEARNING_RATE

VERSION_KEY, VERSION = "ioc_gym_policy_version", 1
SCHEMA = {
    "hidden": layer_sizes("layers"),
    "observation_space": ArraySpec((2, "seen"), -np.inf, np.inf),
    "action_space": ArraySpec((2, "done"), -np.inf, np.inf),
    "inputs": ArraySpec((2, "seen")),
    "outputs": ArraySpec((2, "done")),
}
STEPS_PER_VALIDATION = 200
MOST_VALIDATION_SAMPLES = 4096

# From rows of the data and actions for them, a further loss for each row, with its gradient.
Penalty = Callable[[Array, Array], tuple[Array, Array]]


class FixedPolicy(BasePolicy):
    """A policy that acts, but that SB3's algorithms cannot train."""

    def __call__(self, *given: Any, **keywords: Any) -> Any:
        if given and isinstance(given[0], spaces.Space):  # An algorithm takes it for a class.
            self.refuse_training()
        return super().__call__(*given, **keywords)

    def evaluate_actions(self, *_: Any) -> Any:
        self.refuse_training()

    def refuse_training(self) -> NoReturn:
        raise InputError(
            "This policy has no critic and does not explore, so an RL algorithm cannot train it. "
            'Start an agent from it instead: agent = learner.warm_start(PPO("MlpPolicy", env)).'
        )

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self(observation, deterministic)


class NetworkPolicy(FixedPolicy):
    """A deterministic ReLU network on standardised observations. Its file holds no pickle."""

    def __init__(
        self, observation_space: spaces.Box, action_space: spaces.Box, hidden: Sequence[int]
    ) -> None:
        super().__init__(observation_space, action_space)
        self.hidden = tuple(hidden)
        seen, done = observation_space.shape[0], action_space.shape[0]
        self.layers = torch.nn.Sequential(*create_mlp(seen, done, list(hidden)))
        # The mean and the spread of the inputs and of the outputs.
        self.inputs, self.outputs = fixed_rows(seen, 0, 1), fixed_rows(done, 0, 1)

    def forward(self, observation: torch.Tensor, deterministic: bool = True) -> torch.Tensor:
        standard = (observation.float() - self.inputs[0]) / self.inputs[1]
        return self.outputs[0] + self.outputs[1] * self.layers(standard)

    def save(self, path: PathLike) -> None:
        arrays = as_arrays(self.state_dict())
        for name in ("observation_space", "action_space"):
            arrays[name] = np.array([getattr(self, name).low, getattr(self, name).high])
        write_npz(path, hidden=np.array(self.hidden, int), **arrays, **{VERSION_KEY: VERSION})

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> NetworkPolicy:
        with stored_arrays(path, "policy file") as arrays:
            check_version(path, arrays.pop(VERSION_KEY), VERSION)
            check_arrays(arrays, SCHEMA, {})
            check_depth(arrays["hidden"])
            bounds = (arrays.pop(name) for name in ("observation_space", "action_space"))
            seen, done = (spaces.Box(b[0], b[1], dtype=b.dtype.type) for b in bounds)
            with torch.device("meta"):  # Nothing is allocated for sizes that the file only claims.
                policy = cls(seen, done, arrays.pop("hidden").astype(int).tolist())
            tensors = {k: torch.tensor(v, dtype=torch.float32) for k, v in arrays.items()}
            policy.load_state_dict(tensors, assign=True)
            if not all(each.isfinite().all() for each in (*tensors.values(), 1 / policy.inputs[1])):
                raise ValueError("its network gives no finite numbers")
        return policy.to("cpu" if device == "auto" else device)


class ViewedNetwork(FixedPolicy):
    """A network in the inner environment's terms, which acts through the wrappers round it."""

    def __init__(self, network: NetworkPolicy, view: View) -> None:
        seen = view.observations.outer_space(network.observation_space)
        super().__init__(seen, view.actions.outer_space(network.action_space))
        self.network, self._view = network, view

    def forward(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        actions, _ = self.network.predict(self._view.observations.inward(as_arrays(observation)))
        return torch.as_tensor(self._view.actions.outward(actions), dtype=torch.float32)

    def save(self, path: PathLike) -> None:
        self.network.save(path)


def fixed_rows(width: int, *values: float) -> torch.nn.Parameter:
    """A row of each value, which is saved with a network's weights but is not trained."""
    rows = torch.tensor([[value] * width for value in values], dtype=torch.float32)
    return torch.nn.Parameter(rows, requires_grad=False)


def as_arrays(values: Any) -> Any:
    """Arrays in place of tensors on any device, or of anything like an array, in dicts too."""
    return map_observations(
        lambda each: each.numpy(force=True) if torch.is_tensor(each) else np.asarray(each), values
    )


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Run torch on one thread within this, since small layers lose by threading."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@torch.enable_grad()
def minimise(
    optimiser: torch.optim.Optimizer, loss: Callable[[], torch.Tensor], stages: Iterable[float]
) -> None:
    """A step for each of the `stages`, which go from 0 to 1 as the rate falls along a cosine."""
    for done in stages:
        optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * np.cos(np.pi / 2 * done) ** 2
        loss().backward()
        optimiser.step()
        optimiser.zero_grad()


@one_torch_thread()
def train_network(
    observations: Array,
    actions: Array,
    observation_space: spaces.Box,
    action_space: spaces.Box,
    rng: np.random.Generator,
    *,
    hidden: Sequence[int],
    steps: int,
    batch_size: int = 128,
    learning_rate: float = LEARNING_RATE,
    penalty: Penalty | None = None,
) -> NetworkPolicy:
    """Minimise the standardised squared action error plus any penalty, with Adam on a cosine
    schedule, and keep the weights that do best on a tenth of the data that is held out."""
    with torch.random.fork_rng(devices=[]):  # torch's global generator is left as it was.
        policy = NetworkPolicy(observation_space, action_space, hidden)
    for layer in (each for each in policy.layers if isinstance(each, torch.nn.Linear)):
        for tensor in layer.parameters():
            draws = rng.uniform(-1, 1, tensor.shape) / layer.in_features**0.5
            tensor.data = torch.tensor(draws, dtype=torch.float32)
    seen, done = (torch.tensor(array, dtype=torch.float32) for array in (observations, actions))
    for target, array in ((policy.inputs, observations), (policy.outputs, actions)):
        spread = array.std(axis=0)
        target.copy_(torch.tensor(np.array([array.mean(axis=0), np.where(spread > 0, spread, 1)])))

    def loss(rows: Array) -> torch.Tensor:
        chosen = policy(seen[rows])
        total = ((chosen - done[rows]) / policy.outputs[1]).square().sum()
        if penalty is not None:
            values, gradients = penalty(rows, chosen.detach().numpy().astype(float))
            # Zero in value, so it contributes just the gradient that NumPy found.
            total += values.sum() + (torch.tensor(gradients) * (chosen - chosen.detach())).sum()
        return total / len(rows)

    held = min(len(seen) // 10, MOST_VALIDATION_SAMPLES)
    validation, training = np.split(rng.permutation(len(seen)), [held])
    optimiser = torch.optim.Adam(policy.layers.parameters(), learning_rate, fused=True)
    least, best = np.inf, policy.state_dict()
    for part in progress(chunks(steps, STEPS_PER_VALIDATION), "Training the network"):
        stages = np.arange(part.start, part.stop) / steps
        minimise(optimiser, lambda: loss(rng.choice(training, batch_size)), stages)
        with torch.no_grad():
            score = float(loss(validation if held else training))
        if score < least:
            least, best = score, copy.deepcopy(policy.state_dict())
    policy.load_state_dict(best)
    return policy
