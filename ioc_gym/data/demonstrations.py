"""What an expert saw and did."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, PathLike, write_npz
from ioc_gym.data.container.observations import (
    Observations,
    as_rows,
    count_rows,
    join_observations,
    leaves,
    map_observations,
    take_rows,
    widths,
)
from ioc_gym.errors import InputError, optional_import

VERSION = 1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Demonstrations:
    """Steps of episodes, laid end to end.

    Attributes:
        observations, actions: one row a step. Observations may be a dict of arrays.
        episode_lengths: in steps; by default each row is an independent sample.
        final_observations: a row an episode, for what followed its last action; NaN or None where
            that is unknown.
        notes: what was mended while reading, as sentences.
    """

    observations: Observations
    actions: Array
    episode_lengths: Array = None  # type: ignore[assignment]
    final_observations: Observations | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        actions = _continuous(as_rows(self.actions, "actions"))
        observations = _float_rows(self.observations, "observations")
        lengths = (
            np.ones(len(actions), int) if self.episode_lengths is None else self.episode_lengths
        )
        lengths = np.asarray(lengths)
        if not len(actions):
            raise InputError("The demonstrations have no steps. Pass at least one.")
        if count_rows(observations) != len(actions):
            raise InputError(
                f"There are {count_rows(observations)} observations and {len(actions)} actions, "
                "but each step needs one of each. Pass arrays with one row a step."
            )
        if (
            lengths.ndim != 1
            or lengths.sum() != len(actions)
            or np.any((lengths < 1) | (lengths % 1 > 0))
        ):
            raise InputError(
                f"episode_lengths={lengths} do not divide {len(actions)} steps into episodes. "
                "Pass positive whole numbers with that sum."
            )
        finals = self.final_observations
        if finals is not None:
            finals = _float_rows(finals, "final_observations")
            if count_rows(finals) != len(lengths) or widths(finals) != widths(observations):
                raise InputError(
                    f"final_observations has {count_rows(finals)} rows of {widths(finals)}, for "
                    f"{len(lengths)} episodes. Pass one observation an episode."
                )
        object.__setattr__(self, "observations", observations)
        object.__setattr__(self, "actions", actions)
        object.__setattr__(self, "episode_lengths", lengths.astype(int, copy=False))
        object.__setattr__(self, "final_observations", finals)
        for name, array in [("observation", o) for o in leaves(observations)] + [
            ("action", actions)
        ]:
            self._refuse_missing(name, array)

    def __len__(self) -> int:
        return len(self.actions)

    def __repr__(self) -> str:
        return f"Demonstrations({len(self)} steps in {len(self.episode_lengths)} episodes)"

    @staticmethod
    def of(data: Any) -> Demonstrations:
        """From anything that `CostLearner` takes as its `demonstrations`."""
        from ioc_gym.data.container.coercion import as_demonstrations

        return as_demonstrations(data)

    @classmethod
    def join(cls, parts: Sequence[Demonstrations]) -> Demonstrations:
        if len(parts) == 1:
            return parts[0]
        return cls(
            join_observations([part.observations for part in parts]),
            join_observations([part.actions for part in parts]),
            np.concatenate([part.episode_lengths for part in parts]),
            join_observations([part._finals() for part in parts]),
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        )

    def save(self, path: PathLike) -> None:
        """Write an npz file, atomically, that `load_demonstrations` reads."""
        arrays: dict[str, Any] = {"actions": self.actions, "episode_lengths": self.episode_lengths}
        for name in ("observations", "final_observations"):
            if isinstance(value := getattr(self, name), Mapping):
                arrays |= {f"{name}/{key}": array for key, array in value.items()}
            elif value is not None:
                arrays[name] = value
        write_npz(path, ioc_gym_version=VERSION, notes=np.array(self.notes, str), **arrays)

    def to_trajectories(self) -> list[Any]:
        """imitation's `Trajectory`s. Those need T + 1 observations, so an episode whose final one
        is unknown gives up its last step."""
        types = optional_import("imitation.data.types", "imitation", "to_trajectories")
        trajectories = []
        for observations, actions in self._episodes():
            if steps := count_rows(observations) - 1:
                seen = types.maybe_wrap_in_dictobs(observations)
                trajectories.append(types.Trajectory(seen, actions[:steps], None, terminal=False))
        if not trajectories:
            raise InputError(
                "These samples have no successive observations, which a Trajectory needs. Pass "
                "episode_lengths or final_observations to Demonstrations."
            )
        return trajectories

    def _episodes(self) -> Iterator[tuple[Observations, Array]]:
        ends, finals = np.cumsum(self.episode_lengths), self._finals()
        for index, (end, length) in enumerate(zip(ends, self.episode_lengths, strict=True)):
            seen = take_rows(self.observations, slice(end - length, end))
            final = take_rows(finals, slice(index, index + 1))
            if all(np.isfinite(leaf).all() for leaf in leaves(final)):
                seen = join_observations([seen, final])
            yield seen, self.actions[end - length : end]

    def _finals(self) -> Observations:
        if self.final_observations is not None:
            return self.final_observations
        count = len(self.episode_lengths)
        return map_observations(lambda o: np.full((count, o.shape[1]), np.nan), self.observations)

    def _refuse_missing(self, name: str, array: Array) -> None:
        if np.isfinite(array).all():
            return
        rows, columns = np.nonzero(~np.isfinite(array))
        raise InputError(
            f"The {name} at {locate(self.episode_lengths, rows[0])} is "
            f"{'NaN' if np.isnan(value := array[rows[0], columns[0]]) else value} in coordinate "
            f"{columns[0]}, counting from 0 ({len(rows)} such in all). No cost can explain it: "
            "remove these steps or fill them in."
        )


def locate(lengths: Array, row: int) -> str:
    ends = np.cumsum(lengths)
    episode = int(np.searchsorted(ends, row, side="right"))
    return f"episode {episode}, step {row - ends[episode] + lengths[episode]}"


def _float_rows(observations: Observations, name: str) -> Observations:
    return map_observations(lambda o: as_rows(o, name).astype(float, copy=False), observations)


def _continuous(actions: Array) -> Array:
    if actions.dtype.kind != "f" and len(actions) > 8 and 0 <= actions.min() <= actions.max() < 32:
        raise InputError(
            f"The actions are the whole numbers {np.unique(actions).tolist()}, but discrete "
            "actions are not supported: the estimators need continuous ones. If these are "
            "physical amounts, store them as floats."
        )
    return actions.astype(float, copy=False)
