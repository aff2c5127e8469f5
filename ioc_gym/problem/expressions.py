"""Arithmetic over a model's names, parsed against an allow-list and never given to `eval`."""

from __future__ import annotations

import ast
import keyword
import operator
import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError, listed

MAX_LENGTH = 100_000
MAX_DEPTH = 400
_BRACKETS_AT_ONCE = 100  # Python's parser gives up at 200.
_BRACKET = re.compile(r"((?:\b\w+\s*)?\(|\))")  # with the name of its function
_LINKS = MAX_DEPTH // 2  # of one chain; a longer sum is written in groups
_COMMENT = re.compile(r"#[^\r\n]*")
_PRODUCTS = ("*", "/")
_TOO_DEEP = (
    f"is nested deeper than {MAX_DEPTH} levels, counting each link of a chain such as a + b + c. "
    "Use a Python function"
)


def _wrap(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _equal(one: Array, other: Array) -> Array:
    return 1.0 * (one == other)


def _unequal(one: Array, other: Array) -> Array:
    return 1.0 * (one != other)


_UNARY = "sin cos tan arcsin arccos arctan sinh cosh tanh exp log log1p sqrt square abs sign"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "minimum", "maximum")},
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "clip": (np.clip, 3),
    "wrap": (_wrap, 1),
}
CONSTANTS = {"pi": np.pi, "e": np.e}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: _equal,
    ast.NotEq: _unequal,
}


class Coordinate(NamedTuple):
    of_action: bool
    place: int


# A postfix program pushes a coordinate or a constant, or applies (function, arity).
Instruction = Coordinate | np.float64 | tuple[Callable[..., Any], int]


class Expression:
    """A formula such as `"(T / 200 - 3.25)**2"`, callable on `(x, a)`.

    `prev(u)` reads the previous action, which is to follow the states in x.
    """

    rounding, gives_flags = 0.0, False  # Unlike a user's function, it computes in float64.

    def __init__(self, text: str, state_names: Sequence[str], action_names: Sequence[str]) -> None:
        self.text, self._n_states = text, len(state_names)
        # Python's parser normalises identifiers in this way.
        self._names = [unicodedata.normalize("NFKC", n) for n in (*state_names, *action_names)]
        self._program: list[Instruction] = []
        if len(text) > MAX_LENGTH:
            raise self._error(f"is longer than {MAX_LENGTH:,} characters. Use a Python function")
        self._compile(*self._parse_in_parts(text))
        used = [item for item in self._program if isinstance(item, Coordinate)]
        self.takes_action = any(each.of_action for each in used)
        self.remembers = any(not each.of_action and each.place >= self._n_states for each in used)

    def __call__(self, x: Array, a: Array) -> Array:
        stack: list[Any] = []
        for item in self._program:
            if isinstance(item, Coordinate):
                stack.append((a if item.of_action else x)[..., item.place])
            elif isinstance(item, tuple):
                function, arity = item
                stack[-arity:] = [function(*stack[-arity:])]
            else:
                stack.append(item)
        return stack[0]

    def _parse_in_parts(self, text: str) -> tuple[ast.expr, dict[str, ast.expr]]:
        """The tree, in which names stand for the brackets that had to be parsed on their own."""
        parts: dict[str, ast.expr] = {}
        unclosed = [""]
        for piece in _BRACKET.split(_COMMENT.sub("", text)):
            if piece.endswith("("):
                if len(unclosed) > MAX_DEPTH + piece.startswith("prev"):
                    raise self._error(_TOO_DEEP)
                unclosed.append(piece)
            elif piece == ")" and len(unclosed) > 1:
                closed = unclosed.pop() + piece
                if len(unclosed) % _BRACKETS_AT_ONCE == 0:
                    parts[name := f"_bracket_{len(parts)}_"] = self._parse(closed)
                    closed = f" {name} "
                unclosed[-1] += closed
            else:
                unclosed[-1] += piece
        return self._parse("".join(unclosed)), parts  # The parser reports any that stay open.

    def _parse(self, text: str) -> ast.expr:
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(text.strip(), mode="eval").body
        except (RecursionError, MemoryError):  # The latter is how the parser's stack overflows.
            raise self._error(_TOO_DEEP) from None
        except (SyntaxError, ValueError) as error:
            reason = getattr(error, "msg", error)
            raise self._error(f"cannot be read ({reason}). Write it like 'p**2 + sin(v)'") from None

    def _compile(self, node: ast.expr, parts: dict[str, ast.expr], depth: int = 0) -> None:
        """Add a tree to the program, with its operands before it."""
        while isinstance(node, ast.Name) and node.id in parts:
            node = parts.pop(node.id)
        if depth > MAX_DEPTH:
            raise self._error(_TOO_DEEP)
        instruction, operands = self._translate(node)
        for operand in operands:
            self._compile(operand, parts, depth + 1)
        self._program.append(instruction)

    def _translate(self, node: ast.expr) -> tuple[Instruction, Sequence[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > sys.float_info.max:
                    raise self._error("has a number too large for a float. Rescale it")
                return np.float64(value), ()
            case ast.Name(id=name) if name in self._names:
                of_action = (place := self._names.index(name)) >= self._n_states
                return Coordinate(of_action, place - of_action * self._n_states), ()
            case ast.Call(func=ast.Name(id="prev"), args=args, keywords=[]):
                actions = self._names[self._n_states :]
                if len(args) != 1 or (action := getattr(args[0], "id", "")) not in actions:
                    raise self._error(f"misuses prev. Give it one action, from {listed(actions)}")
                return Coordinate(False, self._n_states + actions.index(action)), ()
            case ast.Name(id=name) if name in CONSTANTS:
                return np.float64(CONSTANTS[name]), ()
            case ast.Name(id=name):
                raise self._error(f"uses the unknown name {name!r}. Use {listed(self._names)}")
            case ast.BinOp(op=ast.BitXor()):
                raise self._error("uses ^. Write a power as **")
            case ast.BinOp(one, op, two) | ast.Compare(one, [op], [two]) if type(op) in OPERATORS:
                return (OPERATORS[type(op)], 2), (one, two)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in OPERATORS:
                return (OPERATORS[type(sign)], 1), (operand,)
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in FUNCTIONS:
                if len(args) != (arity := FUNCTIONS[name][1]):
                    raise self._error(f"gives {name} {len(args)} arguments. Give it {arity}")
                return FUNCTIONS[name], args
        raise self._error(
            "has a part that is not allowed. Use numbers, the model's names, + - * / ** % == != "
            f"and the functions {', '.join(FUNCTIONS)}"
        )

    def _error(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"The expression {shown!r} {problem}.")


def is_name(text: object) -> bool:
    """Whether an expression can use it as a name."""
    return isinstance(text, str) and text.isidentifier() and not keyword.iskeyword(text)


def signed_sum(parts: Iterable[tuple[float, str]]) -> str:
    """The expression for a sum of numbers times expressions."""
    summands = []
    for number, part in parts:
        if number:
            size = f"{abs(number):.12g}"
            product = size if part == "1" else _bracketed(part, _PRODUCTS)
            product = product if "1" in (part, size) else f"{size}*{product}"
            summands.append(f"{'-' if number < 0 else '+'} {product}")
    if len(summands) > _LINKS:
        groups = (summands[start : start + _LINKS] for start in range(0, len(summands), _LINKS))
        summands = [f"+ ({_chain(group)})" for group in groups]
    return _chain(summands) if summands else "0"


def _chain(summands: list[str]) -> str:
    text = " ".join(summands)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def as_factor(text: str) -> str:
    """The expression, in brackets unless it can be raised to a power as it stands."""
    return _bracketed(text, ())


def _bracketed(text: str, allowed: tuple[str, ...]) -> str:
    """In brackets if an operator that is not `allowed` stands outside any of its own."""
    depth, text = 0, " ".join(_COMMENT.sub("", text).split())
    for character in text:
        depth += (character == "(") - (character == ")")
        if not depth and character in "+-*/%=" and character not in allowed:
            return f"({text})"
    return text
