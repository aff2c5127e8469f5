"""What a user may ask beyond the weights: numbers inside features, the discount, and groups."""

from __future__ import annotations

import dataclasses
import math
import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, one_of
from ioc_gym.problem.cost import Cost, TerminalCost, altered, template_of
from ioc_gym.problem.expressions import FUNCTIONS, is_name
from ioc_gym.problem.model import Model

MATCHES = "auto", "actions", "trajectories"
DISCOUNT = "discount"  # its name among the parameters
FIRST_DISCOUNT = 0.9  # from which its search starts
_NAME = re.compile(r"(?<![\w.])\w+")  # in an expression


@dataclasses.dataclass(frozen=True)
class Question:
    """`features` and `terminal_cost` are as they were written, with the parameters' names in them.

    Attributes:
        guesses: a first value for each parameter, and last for the discount if that is sought.
        groups: a label for each episode.
    """

    guesses: Mapping[str, float] = dataclasses.field(default_factory=dict)
    match: str = "auto"
    groups: tuple[Hashable, ...] | None = None
    features: Any = None
    terminal_cost: TerminalCost = None

    @classmethod
    def of(cls, parameters: Any, discount: Any, match: str, groups: Any) -> Question:
        """Check `CostLearner`'s arguments of these names."""
        guesses = _guesses({} if parameters is None else parameters)
        if isinstance(discount, str) and discount == "auto":
            guesses[DISCOUNT] = FIRST_DISCOUNT
        labels = None if groups is None else labels_of(groups)
        return cls(guesses, one_of(MATCHES, match, "match"), labels)

    @property
    def parameters(self) -> list[str]:
        """The names of the numbers inside features that are sought."""
        return [name for name in self.guesses if name != DISCOUNT]

    @property
    def arguments(self) -> str:
        """The user's arguments that only a likelihood can answer, as words; or else empty."""
        given = {
            "parameters=": self.parameters,
            "discount='auto'": DISCOUNT in self.guesses,
            "match='trajectories'": self.match == "trajectories",
            "groups=": self.groups,
        }
        return " and ".join(name for name, value in given.items() if value)

    def about(self, model: Model, features: Any, terminal_cost: TerminalCost) -> Question:
        """The same question of these features, in which every parameter must appear."""
        finite = model.traits.finite
        taken = {*model.names, *FUNCTIONS, "prev"}
        taken |= {*finite.observed, *finite.coordinates} if finite else set()
        written = [each for each in (features, terminal_cost) if isinstance(each, Mapping)]
        texts = [text for each in written for text in each.values() if isinstance(text, str)]
        for name in self.parameters:
            if name in taken:
                raise InputError(f"The parameter {name!r} has a name that is taken. Rename it.")
            if not any(name in _NAME.findall(text) for text in texts):
                raise InputError(
                    f"No feature uses the parameter {name!r}. Write it into an expression, as in "
                    f"'({model.state_names[0]} - {name})**2', or leave it out."
                )
        return dataclasses.replace(self, features=features, terminal_cost=terminal_cost)

    def filled(self, values: Mapping[str, float]) -> tuple[Any, TerminalCost]:
        """The features and the terminal cost, with these numbers in place of the names."""
        inside = {name: values[name] for name in self.parameters}
        return _filled(self.features, inside), _filled(self.terminal_cost, inside)

    def varying(self, template: Cost) -> Array:
        """Which of its features have a parameter in them."""
        written = self.features if self.parameters else {}
        pairs = template.features.items()
        return np.array(
            [isinstance(text, str) and written.get(name, text) != text for name, text in pairs]
        )

    def template(self, like: Cost, values: Mapping[str, float]) -> Cost:
        """That cost, with other values for what is sought."""
        if self.parameters:
            features, final = self.filled(values)
            other = template_of(like.model, features, like.discount, like.horizon, final)
            like = altered(like, features=other.features, terminal_cost=other.terminal_cost)
        return altered(like, discount=values.get(DISCOUNT, like.discount))


def labels_of(groups: Any) -> tuple[Hashable, ...]:
    if isinstance(groups, str | Mapping) or not isinstance(groups, Iterable):
        raise TypeError(f"groups={groups!r:.80} is not a list. Pass a label for each episode.")
    labels = tuple(each.item() if isinstance(each, np.generic) else each for each in groups)
    for label in labels:
        if not isinstance(label, Hashable) or label is None or label != label:
            raise InputError(f"groups has {label!r}, which is no label. Pass texts or numbers.")
    return labels


def check_labels(labels: tuple[Hashable, ...], given: Steps) -> None:
    if len(labels) != (episodes := len(given.episode_lengths)):
        raise InputError(
            f"groups has {len(labels)} labels, and the demonstrations have {episodes} episodes. "
            "Pass one for each episode, in their order."
        )


def _guesses(parameters: Any) -> dict[str, float]:
    if not isinstance(parameters, Mapping):
        raise TypeError(
            f"parameters={parameters!r} is not a dict. Pass a first guess for each name, such as "
            "{'headway': 1.0}."
        )
    for name, guess in parameters.items():
        if name == DISCOUNT:
            raise InputError("The discount is not among the parameters. Pass discount='auto'.")
        if not is_name(name):
            raise InputError(f"The parameter {name!r} is no Python identifier. Rename it.")
        if not isinstance(guess, numbers.Real) or not math.isfinite(guess):
            raise InputError(f"The parameter {name!r} is {guess!r}. Pass a number to start from.")
    return {name: float(guess) for name, guess in parameters.items()}


def _filled(definitions: Any, values: Mapping[str, float]) -> Any:
    """The definitions, with these numbers in place of their names in every expression."""
    if not (values and isinstance(definitions, Mapping)):
        return definitions
    texts = {name: f"({v!r})" if np.signbit(v) else repr(v) for name, v in values.items()}
    fill = partial(_NAME.sub, lambda word: texts.get(word[0], word[0]))
    return {name: fill(d) if isinstance(d, str) else d for name, d in definitions.items()}
