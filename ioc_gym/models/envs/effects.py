"""The view that an environment's wrappers give of it. One that cannot be undone is refused."""

from __future__ import annotations

import functools
import operator
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import env_copy, rewrapped
from ioc_gym.models.envs.flat import Encoded, Flattened
from ioc_gym.models.envs.layers import first_copy, inner, layers, local_copies, space_of
from ioc_gym.models.envs.probe import affine_between, changes_nothing, record
from ioc_gym.models.envs.remote import is_remote, visit
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import is_discrete
from ioc_gym.problem.states import states_of
from ioc_gym.problem.views import Chain, Normalised, Renumbered, View, alike

# These libraries' classes of these names only watch, and a copy of some would write files.
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "imitation.", "seals.", "ioc_gym.")
_WATCHERS = {
    "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RewardWrapper",
    "RecordVideo", "HumanRendering", "RenderCollection", "Monitor", "VecMonitor",
    "VecVideoRecorder", "VecNormalize", "RolloutInfoWrapper", "BufferingWrapper",
    "RewardVecEnvWrapper", "LearnedReward", "VecLearnedReward", "ExposePOMDPStateWrapper",
}  # fmt: skip
_KINDS = ("observation", "action")


def view_of(env: Any, model: Model | None = None) -> View:
    """Of the innermost environment; or if the model has a wrapper within it, of that wrapper."""
    return _view(env, None if model is None else (model.plain or model).traits.wrapper)


def opaque_part(env: Any) -> Any:
    """The first copy from its outermost wrapper that cannot be undone; None if all can be.

    It is a copy, without the wrappers that only watch.
    """
    *wrappers, _ = layers(first_copy(env))
    for wrapper in wrappers:
        try:
            _effect(wrapper)
        except InputError:
            return unwatched(wrapper)
    return None


def unwatched(env: Any, rewards: bool = False) -> Any:
    """A copy without the wrappers that only watch, but for time limits and perhaps `rewards`."""
    if inner(env) is None:
        return env_copy(env)
    beneath, pays = unwatched(env.env, rewards), "Reward" in _stepper(env).__name__
    needed = not _only_watches(env) or "_max_episode_steps" in vars(env) or (rewards and pays)
    return rewrapped(env, beneath) if needed else beneath


def has_own_step(wrapper: Any) -> bool:
    """Whether it is no library's, and so may have any say on when episodes end."""
    return not _stepper(wrapper).__module__.startswith(_LIBRARIES)


def _view(env: Any, within: str | None) -> View:
    *wrappers, last = layers(env)
    names, beneath = (
        [type(each).__name__ for each in wrappers],
        functools.partial(_view, within=within),
    )
    if within in names:
        wrappers, copies = wrappers[: names.index(within)], []
    elif is_remote(last) or local_copies(last):
        copies = visit(last, beneath) if is_remote(last) else list(map(beneath, local_copies(last)))
    elif within is None:
        copies = [_renumbering(last)]
    else:
        raise InputError(f"The model is of an environment in a {within}. Add that wrapper.")
    for index, view in enumerate(copies):
        if view != copies[0]:
            raise InputError(
                f"Copy {index} of the environment has other wrappers than copy 0: "
                f"{view or 'none'} against {copies[0] or 'none'}. Wrap every copy alike."
            )
    return functools.reduce(operator.add, [*copies[:1], *map(_effect, wrappers[::-1])], View())


def _renumbering(env: Any) -> View:
    sides: list[Any] = [getattr(env, f"{kind}_space", None) for kind in _KINDS]
    finite = all(isinstance(side, spaces.Discrete) for side in sides)
    return View(*map(Renumbered.chain, sides)) if finite else View()


def check_spaces(env: Any, view: View, model: Model) -> None:
    """The model must describe the environment beneath the view."""
    for kind, chain in zip(_KINDS, (view.observations, view.actions), strict=True):
        theirs = chain[0].inner_space if chain else space_of(env, kind)
        ours = getattr(model, f"{kind}_space")
        fits = theirs.shape == ours.shape if kind == "action" else states_of(model).shown_by(theirs)
        if not fits:
            raise InputError(
                f"The environment's {kind}_space has shape {theirs.shape} and the model's has "
                f"{ours.shape}. Use the environment that the model describes."
            )
        if chain and ours is not None and _describes_outside(ours, chain):
            raise InputError(
                f"The model's {kind}_space is that of {view}, and not of the environment within. "
                "Write the model in the terms of env.unwrapped."
            )


def _describes_outside(space: Any, chain: Chain) -> bool:
    return alike(space, chain[-1].outer_space) and not alike(space, chain[0].inner_space)


def _effect(wrapper: Any) -> View:
    if isinstance(wrapper, Flattened):
        return wrapper.view
    if _only_watches(wrapper):
        return View(Chain([Normalised.of(wrapper)] if vars(wrapper).get("norm_obs") else []))
    try:
        seen = record(wrapper)
    except Exception as error:  # Only its declarations are left to go by.
        if _declares_a_change(wrapper):
            raise _refusal(wrapper, "changes the observations or actions") from error
        warnings.warn(
            f"A copy of the wrapper {type(wrapper).__name__} failed ({error!r}), so it is taken on "
            "trust. If it changes observations, actions or time, the rewards and actions will be "
            "wrong: add it outside ioc-gym's own wrappers.",
            stacklevel=2,
        )
        return View()
    if seen is None:
        raise _refusal(wrapper, "does not take one step of the environment for each of its own")
    chains = []
    for kind in _KINDS:
        inside, outside = (getattr(seen, f"{side}_{kind}s") for side in ("inner", "outer"))
        if (step := affine_between(wrapper, kind, inside, outside)) is not None:
            chains.append(Chain([] if changes_nothing(step, inside) else [step]))
        elif kind == "observation" and (marking := _one_hot(wrapper, inside, outside)):
            chains.append(Chain([marking]))
        else:
            raise _refusal(wrapper, f"changes the {kind}s in a way that cannot be undone")
    return View(*chains)


def _one_hot(wrapper: Any, inside: Array, outside: Array) -> Encoded | None:
    sides = space_of(inner(wrapper), "observation"), space_of(wrapper, "observation")
    step = Encoded(type(wrapper).__name__, *sides)
    suits = is_discrete(sides[0]) and sides[1].shape == outside.shape[1:]
    return step if suits and np.array_equal(step.outward(inside), outside) else None


def _stepper(wrapper: Any) -> type:
    """The class whose step it has."""
    steps = {"step", "step_async", "step_wait", "normalize_obs"}
    return next(kind for kind in type(wrapper).__mro__ if steps & vars(kind).keys())


def _only_watches(wrapper: Any) -> bool:
    owner = _stepper(wrapper)
    return owner.__name__ in _WATCHERS and owner.__module__.startswith(_LIBRARIES)


def _declares_a_change(wrapper: Any) -> bool:
    kinds = {kind.__name__.removeprefix("Vector") for kind in type(wrapper).__mro__}
    return bool(kinds & {"ObservationWrapper", "ActionWrapper"}) or not all(
        alike(space_of(wrapper, kind), space_of(inner(wrapper), kind)) for kind in _KINDS
    )


def _refusal(wrapper: Any, fact: str) -> InputError:
    name = type(wrapper).__name__
    return InputError(
        f"The wrapper {name} {fact}, which the model would misread. Pass the environment "
        f"without {name}, and add it outside ioc-gym's own wrappers."
    )
