"""What an expert saw and did."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import PathLike, write_npz
from ioc_gym.data.layouts.choice import read
from ioc_gym.data.layouts.log import Wanted
from ioc_gym.data.layouts.nesting import nestings
from ioc_gym.data.layouts.repairs import repaired
from ioc_gym.data.layouts.stored import to_stored
from ioc_gym.data.records.observations import (
    are_known,
    count_rows,
    join_observations,
    take_rows,
)
from ioc_gym.data.records.steps import Steps, finals_of, join
from ioc_gym.errors import InputError, optional_import
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_members


class Demonstrations(Steps):
    """Steps of episodes, laid end to end.

    Attributes:
        observations, actions: one row a step. Observations may be a dict of arrays. Actions
            that were not logged have no columns, and a fit infers them.
        episode_lengths: in steps; by default each row is an independent sample.
        final_observations: a row an episode, for what followed its last action; NaN or None where
            that is unknown.
        notes: what was mended while reading, as sentences.
        origin: the names of the columns or arrays that were read, and of those passed over.
    """

    def __repr__(self) -> str:
        return f"Demonstrations({len(self)} steps in {len(self.episode_lengths)} episodes)"

    @staticmethod
    def of(
        data: Any,
        model: Any = None,
        *,
        states: Sequence[str] | None = None,
        actions: Sequence[str] | None = None,
        episode: str | None = None,
    ) -> Demonstrations:
        """From anything that `CostLearner` takes as its `demonstrations`.

        `model` (a `Model`, an environment or an id) names a table's columns, and settles what the
        shapes of arrays leave open. `states`, `actions` and `episode` name columns or arrays.
        """
        wanted = Wanted.of(model, states, actions, episode)
        return completed(read(nestings(data, wanted), wanted.model), wanted.model)

    @classmethod
    def join(cls, parts: Sequence[Demonstrations]) -> Demonstrations:
        return cls.of(join(parts))

    def save(self, path: PathLike) -> None:
        """Write an npz file, atomically, that `load_demonstrations` reads."""
        write_npz(path, **to_stored(self))

    def to_trajectories(self, action_space: Any = None) -> list[Any]:
        """imitation's `Trajectory`s. Those need T + 1 observations, so an episode whose final one
        is unknown gives up its last step.

        Actions are rows of floats, or else members of the `action_space`. imitation needs that for
        a `Discrete` one.
        """
        if not self.actions.shape[1]:
            raise InputError("These demonstrations have no actions, which a Trajectory needs.")
        types = optional_import("imitation.data.types", "imitation", "to_trajectories")
        trajectories, finals, ends = [], finals_of(self), np.cumsum(self.episode_lengths)
        for index, (start, end) in enumerate(itertools.pairwise([0, *ends])):
            seen, final = take_rows(self.observations, np.s_[start:end]), take_rows(finals, [index])
            seen = join_observations([seen, final]) if are_known(final).all() else seen
            if steps := count_rows(seen) - 1:
                seen, done = types.maybe_wrap_in_dictobs(seen), self.actions[start : start + steps]
                done = done if action_space is None else as_members(action_space, done)
                trajectories.append(types.Trajectory(seen, done, None, terminal=False))
        if not trajectories:
            raise InputError(
                "These samples have no successive observations, which a Trajectory needs. Pass "
                "episode_lengths or final_observations to Demonstrations."
            )
        return trajectories


def completed(steps: Steps, model: Model | None) -> Demonstrations:
    """With the repairs that the model calls for, and a note of what was not used."""
    steps = steps if model is None else repaired(steps, model)
    if steps.origin.unused and steps.origin.unused_note not in steps.notes:
        steps = steps.noting(steps.origin.unused_note)
    return steps if isinstance(steps, Demonstrations) else Demonstrations(**vars(steps))
