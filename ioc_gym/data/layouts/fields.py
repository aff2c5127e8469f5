"""Named arrays, as files and dicts hold them: which are the observations, actions and markers."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.arrays import Marker, from_arrays
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.layouts.spares import with_spares
from ioc_gym.data.layouts.tree import Pairs, Tree
from ioc_gym.data.layouts.vocabulary import (
    ACTIONS,
    BESIDE,
    FINAL,
    FOLLOWING,
    OBSERVATIONS,
    key,
    marker_role,
    without_slice,
)
from ioc_gym.data.records.observations import as_numbers, named_leaves
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, listed

HOW_TO_NAME = "Name them with states= and actions= (--states, --actions)."


def observations_in(tree: Tree, wanted: Wanted) -> Any:
    """The observations, or the first of the arrays that the user named for them; or None."""
    if wanted.states:
        return _find(tree, wanted.states[0], OBSERVATIONS)
    return None if (name := tree.first(OBSERVATIONS)) is None else tree[name]


def actions_in(tree: Tree, wanted: Wanted) -> Any:
    if wanted.actions is not None:
        return _find(tree, wanted.actions[0], ACTIONS) if wanted.actions else None
    return None if (name := tree.first(ACTIONS)) is None else tree[name]


def markers_in(tree: Tree, wanted: Wanted, source: str) -> list[Marker]:
    taken = {*(wanted.states or ()), *(wanted.actions or ())}
    roles = {name: role for name in tree if name not in taken and (role := marker_role(name))}
    for group, members in tree.groups(BESIDE).items():
        roles |= {f"{group}/{name}": "last" for name in members if marker_role(str(name)) == "last"}
    if wanted.episode:
        if tree.find(wanted.episode) is None:
            raise _missing(tree, wanted.episode, source)
        others = {name: role for name, role in roles.items() if role != "episode"}
        roles = others | {wanted.episode: roles.get(wanted.episode, "episode")}
    found = ((name, role, tree.find(name)) for name, role in roles.items())
    markers = (Marker(name, role, _array(values)) for name, role, values in found)
    return [marker for marker in markers if marker.values.ndim]


def from_fields(tree: Tree, wanted: Wanted, source: str, one_episode: bool = False) -> Steps:
    model = wanted.model
    n_states, n_actions = (model.n_states, model.n_actions) if model else (None, None)
    states = wanted.states or [name for name in [tree.first(OBSERVATIONS)] if name]
    actions = [name for name in [tree.first(ACTIONS)] if name and name not in states]
    actions = actions if wanted.actions is None else list(wanted.actions)
    done = _gather(tree, actions, ACTIONS, n_actions, source)
    if isinstance(done, Mapping):
        raise InputError(
            f"The actions of {source} are a dict of {listed(done)}. Name those that the model "
            "takes, in its order, with actions= (--actions)."
        )
    seen = _gather(tree, states, OBSERVATIONS, n_states, source)
    later = [f"next_{name}" for name in states]
    if not wanted.states:
        name = tree.first(FOLLOWING)  # TorchRL keeps them in a group.
        following = tree[name] if name else _under(tree, states[0], ("next",))
    elif all(_find(tree, name, ()) is not None for name in later):
        following = _gather(tree, later, (), n_states, source)
    elif all(_under(tree, name, FOLLOWING) is not None for name in states):
        following = _gather(Tree.of(tree[tree.first(FOLLOWING) or ""]), states, (), None, source)
    else:
        following = None

    notes, markers = [], markers_in(tree, wanted, source)
    if isinstance(seen, Mapping):
        # A coordinate takes one axis after those of the steps, and an image takes more.
        most = max(np.ndim(done), 2) if done is not None else 2
        if images := [
            name for name, leaf in named_leaves(seen).items() if np.ndim(leaf) > most + 1
        ]:
            notes.append(f"{listed(images)} hold images, and were passed over.")
            seen, following = _vectors(seen, most + 1), _vectors(following, most + 1)
    if not actions and wanted.actions is None:
        notes.append(f"{source} holds {listed(tree)}, none of which is named as actions are.")
    # In flat rows a "mask" may as well say that an episode goes on, so there it is a spare.
    markers = [m for m in markers if m.role != "valid" or m.values.shape[1:] not in ((), (1,))]
    marks = tuple(marker.name for marker in markers)
    used = {without_slice(name)[0] for name in (*states, *actions, *later)}
    for names, groups in ((states, OBSERVATIONS), (actions, ACTIONS)):
        used |= {_member_for(tree, name, groups) for name in names}
    used |= {tree.first(FOLLOWING) or "", *(name.partition("/")[0] for name in marks)}

    def read(more: list[tuple[str, Array]]) -> Steps:
        found = [*markers, *(Marker(role, role, values) for role, values in more)]
        return from_arrays(seen, done, model, following, found, one_episode)

    spares = {name: _member(tree, name) for name in tree if name not in used}
    steps = with_spares(read, spares, len(done) if hasattr(done, "__len__") else 0, model)
    marks += steps.origin.markers
    used |= set(marks)
    if steps.final_observations is None and (name := tree.first(FINAL)) and not wanted.states:
        with contextlib.suppress(InputError):  # Unless it has a row an episode, it stays unused.
            steps = dataclasses.replace(steps, final_observations=tree[name])
            used.add(name)
    origin = dataclasses.replace(
        steps.origin,
        observations=tuple(states),
        actions=tuple(actions),
        unused=tuple(name for name in tree if name not in used),
        markers=marks,
    )
    return dataclasses.replace(steps, origin=origin).noting(*notes)


def _member_for(tree: Tree, name: str, groups: Sequence[str]) -> str:
    """The name at the top of the tree, under which a user's name is found."""
    name = without_slice(name)[0]
    keys = [key(name), key(re.split(r"[/.]", name.strip("/"))[0]), *groups]
    return tree.first(keys) or ""


def _member(tree: Tree, name: str) -> Any:
    with contextlib.suppress(InputError):  # Such as a link out of the file.
        return tree[name]
    return None


def _find(tree: Tree, name: str, groups: Sequence[str]) -> Any:
    found = tree.find(without_slice(name)[0])
    if isinstance(found, Pairs):  # Under a name of its own, each cell is an episode.
        return [cell for column in zip(*found, strict=True) for cell in column]
    return _under(tree, name, groups) if found is None else found


def _under(tree: Tree, name: str, groups: Sequence[str]) -> Any:
    """A name may leave out its group, as `pos` does for `obs/pos`."""
    group = tree.first(groups)
    if group is None or not isinstance(members := tree[group], Mapping):
        return None
    return Tree.of(members).find(without_slice(name)[0])


def _gather(
    tree: Tree, names: Sequence[str], groups: Sequence[str], width: int | None, source: str
) -> Any:
    """The arrays with these names, side by side. `width` is the model's, if there is one."""
    parts = []
    for name in names:
        if (values := _find(tree, name, groups)) is None:
            raise _missing(tree, name, source)
        if (coordinates := without_slice(name)[1]) != slice(None):
            values = as_numbers(values, repr(name))[..., coordinates]
        parts.append(values)
    if len(parts) < 2:
        return parts[0] if parts else None
    arrays = [as_numbers(part, repr(name)) for part, name in zip(parts, names, strict=True)]
    ndim = max(array.ndim for array in arrays)
    if ndim == 1 or (ndim == 2 and len(arrays) == width and min(arrays[0].shape) > 1):
        ndim += 1  # Each is one coordinate.
    elif ndim == 2 and len({array.shape[-1] for array in arrays}) == 1:
        arrays = [array.T if len(array) < array.shape[-1] else array for array in arrays]
    arrays = [array if array.ndim == ndim else array[..., None] for array in arrays]
    if len({array.shape[:-1] for array in arrays}) > 1:
        raise InputError(
            f"{listed(names)} in {source} have the shapes {[np.shape(part) for part in parts]}, "
            "so they do not go side by side. Name arrays with the same steps."
        )
    return np.concatenate(arrays, axis=-1)


def _vectors(observations: Any, too_many: int) -> Any:
    if not isinstance(observations, Mapping):
        return observations
    parts = {name: _vectors(part, too_many) for name, part in observations.items()}
    return {
        name: part
        for name, part in parts.items()
        if (part if isinstance(part, dict) else np.ndim(part) <= too_many)
    }


def _array(values: Any) -> Array:
    """A marker's values, without an axis of width one; or a scalar, if it is no array."""
    try:
        array = np.asarray(None if isinstance(values, Mapping) else values)
    except (TypeError, ValueError):
        return np.asarray(None)
    return array[..., 0] if array.ndim == 3 and array.shape[-1] == 1 else array


def _missing(tree: Tree, name: str, source: str) -> InputError:
    return InputError(f"{source} has no array {name!r}. It holds {listed(tree)}. {HOW_TO_NAME}")
