"""What scripts written for imitation's algorithms pass to a constructor and to `train`."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.layouts.score import DECISIVE, misfit
from ioc_gym.errors import InputError, listed
from ioc_gym.models.catalogue import with_spaces
from ioc_gym.models.registry import model_of
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model, outer_spaces
from ioc_gym.problem.spaces import bounds_of

# These tune gradient descent, a discriminator or a density, and we have none.
_TUNING = (
    "minibatch_size", "optimizer_cls", "optimizer_kwargs", "ent_weight", "l2_weight",
    "device", "demo_batch_size", "demo_minibatch_size", "n_disc_updates_per_round", "log_dir",
    "disc_opt_cls", "disc_opt_kwargs", "gen_replay_buffer_capacity", "init_tensorboard",
    "init_tensorboard_graph", "debug_use_ground_truth",
    "density_type", "kernel", "kernel_bandwidth", "is_stationary", "standardise_inputs",
    "linf_eps", "grad_l2_eps", "log_interval", "rl_algo_class", "rl_kwargs",
)  # fmt: skip
POSITIONAL = ("demonstrations", "env", "reward_net", "rng")  # MCE IRL alone takes any.
HOOKS = ("on_batch_end", "on_epoch_end")
BUDGETS = (
    "n_epochs", "n_batches", "log_interval", "log_rollouts_venv", "log_rollouts_n_episodes",
    "progress_bar", "reset_tensorboard", "max_iter", "tb_log_name", "reset_num_timesteps",
    *HOOKS,
)  # fmt: skip


@dataclasses.dataclass
class Script:
    """What such a script has passed, as far as it means something to `CostLearner` too."""

    env: Any = None
    observation_space: Any = None
    action_space: Any = None
    policy: Any = None
    gen_algo: Any = None
    reward_net: Any = None
    gen_train_timesteps: int | None = None
    batch_size: int = 32  # DAgger reads it from its BC trainer.

    @classmethod
    def of(cls, keywords: Mapping[str, Any], own: Iterable[str]) -> Script:
        """Sort out imitation's `keywords`. The learner's `own` serve for a hint at a typo."""
        fields = [field.name for field in dataclasses.fields(cls)]
        refuse_unknown("CostLearner", keywords, (*fields, *_TUNING, *own))
        if keywords.get("debug_use_ground_truth"):
            raise InputError(
                "debug_use_ground_truth=True asks for the true reward, which CostLearner never "
                "reads. Call gen_algo.learn() for that."
            )
        return cls(**{name: keywords[name] for name in fields if name in keywords})

    @property
    def network(self) -> Any:
        """The `policy` if it is a network. SQIL's only names the kind of network to build."""
        return None if isinstance(self.policy, str | type) else self.policy

    @property
    def nonlinear(self) -> bool:
        """Whether `reward_net` has hidden layers, and so asks for more than its inputs' sum."""
        parts = () if self.reward_net is None else self.reward_net.modules()
        return sum(hasattr(part, "in_features") for part in parts) > 1

    def environment(self, demonstrations: Any) -> str | None:
        """The id of the environment that has the spaces and fits the data, as BC has no venv."""
        if self.observation_space is None or self.action_space is None:
            return None
        bounds_of(self.action_space, "action_space")
        ids = with_spaces(self.observation_space, self.action_space)
        if len(ids) > 1 and demonstrations is not None:
            models = map(model_of, ids)
            errors = np.array([misfit(Demonstrations.of(demonstrations, m), m) for m in models])
            ids = [i for i, e in zip(ids, errors, strict=True) if not e > DECISIVE * errors.min()]
        if len({each.rpartition("/")[2] for each in ids}) == 1:  # seals' variant, and the original
            ids = [min(ids, key=len)]
        if len(ids) != 1:
            found = f"each of {listed(ids)}" if ids else "no environment with a model"
            raise InputError(
                f"The dynamics are missing, and these spaces are those of {found}. Pass venv= too."
            )
        return ids[0]

    def untrained_policy(self, model: Model) -> Any:
        """The policy that a script scores before it trains; None if this is no such script."""
        given = self.network or getattr(self.gen_algo, "policy", None)
        if given is None and (self.policy is not None or self.action_space is not None):
            from stable_baselines3.common.policies import ActorCriticPolicy

            return ActorCriticPolicy(*outer_spaces(model), lambda _: 0.0)
        return given

    def teach(self, control: OptimalControl, steps: int, rng: np.random.Generator) -> None:
        """imitation trains the networks that it is handed in place, and scripts rely on that."""
        if self.network is None and self.reward_net is None:
            return
        from ioc_gym.rl.warm_start import Teacher

        teacher = Teacher(control, plain_of(control.task.cost.model).view, steps, rng)
        if self.network is not None:
            teacher.teach_policy(self.network)
        if self.reward_net is not None:
            teacher.teach_reward(self.reward_net)


def by_position(values: tuple[Any, ...], keywords: Collection[str]) -> dict[str, Any]:
    """The arguments of a call that was written for MCE IRL. No other may go without its name."""
    if values and not (len(values) in (3, 4) or (len(values) == 2 and "reward_net" in keywords)):
        raise TypeError(
            "CostLearner() takes keywords. Pass demonstrations=... and venv=... by name."
        )
    return dict(zip(POSITIONAL, values, strict=False))


def refuse_unknown(caller: str, keywords: Iterable[str], known: Collection[str]) -> None:
    for name in keywords:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            remedy = f"Did you mean {close[0]!r}?" if close else "See help(CostLearner)."
            raise TypeError(f"{caller}() takes no {name!r}. {remedy}")
