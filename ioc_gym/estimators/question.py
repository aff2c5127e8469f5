"""What a user may ask beyond the weights: numbers inside features, the discount, and groups."""

from __future__ import annotations

import dataclasses
import keyword
import math
import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.cost import Cost, TerminalCost, altered, template_of
from ioc_gym.problem.expressions import FUNCTIONS
from ioc_gym.problem.features import Definition
from ioc_gym.problem.model import Model

MATCHES = "auto", "actions", "trajectories"
DISCOUNT = "discount"  # its name among the parameters
FIRST_DISCOUNT = 0.9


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
    def of(cls, parameters: Any, finds_discount: bool, match: str, groups: Any) -> Question:
        if not isinstance(match, str) or match not in MATCHES:
            raise InputError(f"match={match!r} is unknown. Pass one of {listed(MATCHES)}.")
        guesses = _guesses(parameters) | ({DISCOUNT: FIRST_DISCOUNT} if finds_discount else {})
        return cls(guesses, match, None if groups is None else labels_of(groups))

    @property
    def parameters(self) -> list[str]:
        """Those inside features."""
        return [name for name in self.guesses if name != DISCOUNT]

    @property
    def arguments(self) -> str:
        """Those that only a likelihood can answer, for a message. Empty if there are none."""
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
            if not any(re.search(_word(name), text) for text in texts):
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
    if not isinstance(parameters, Mapping | None):
        raise TypeError(
            f"parameters={parameters!r} is not a dict. Pass a first guess for each name, such as "
            "{'headway': 1.0}."
        )
    for name, guess in (parameters or {}).items():
        if name == DISCOUNT:
            raise InputError("The discount is not among the parameters. Pass discount='auto'.")
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"The parameter {name!r} is no Python identifier. Rename it.")
        if not isinstance(guess, numbers.Real) or not math.isfinite(guess):
            raise InputError(f"The parameter {name!r} is {guess!r}. Pass a number to start from.")
    return {name: float(guess) for name, guess in (parameters or {}).items()}


def _word(name: str) -> str:
    return rf"(?<![\w.]){name}(?!\w)"


def _filled(definitions: Any, values: Mapping[str, float]) -> Any:
    def filled(definition: Definition) -> Definition:
        for name, value in values.items():
            if isinstance(definition, str):
                number = f"({value!r})" if np.signbit(value) else repr(value)
                definition = re.sub(_word(name), number, definition)
        return definition

    if not (values and isinstance(definitions, Mapping)):
        return definitions
    return {name: filled(definition) for name, definition in definitions.items()}
