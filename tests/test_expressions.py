import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ioc_gym.errors import InputError
from ioc_gym.problem.expressions import Expression

X, U = np.array([[0.3, -1.2], [2.0, 0.7]]), np.array([[0.5], [-3.0]])


def parse(text):
    return Expression(text, ["p", "v"], ["u"])


def combine(children):
    """Each example is a text together with its value, computed directly."""
    binary = {"+": np.add, "-": np.subtract, "*": np.multiply}
    return st.one_of(
        st.tuples(children, st.sampled_from(sorted(binary)), children).map(
            lambda t: (f"({t[0][0]} {t[1]} {t[2][0]})", binary[t[1]](t[0][1], t[2][1]))
        ),
        children.map(lambda c: (f"tanh({c[0]})", np.tanh(c[1]))),
        children.map(lambda c: (f"(-{c[0]}**2)", -np.square(c[1]))),
        st.tuples(children, children).map(
            lambda t: (f"max({t[0][0]}, {t[1][0]})", np.maximum(t[0][1], t[1][1]))
        ),
    )


leaves = st.sampled_from(
    [("p", X[:, 0]), ("v", X[:, 1]), ("u", U[:, 0]), ("2", 2.0), ("pi", np.pi)]
)


@given(st.recursive(leaves, combine, max_leaves=10))
def test_any_formula_has_its_value(example):
    np.testing.assert_allclose(parse(example[0])(X, U), example[1], rtol=1e-12)


@given(st.text(alphabet="pvu()[]*+-/.,_ 0129e'\"sin:=\\\0\n", max_size=12) | st.text(max_size=20))
@settings(max_examples=400)
def test_any_text_is_numeric_or_refused(text):
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        assert np.asarray(parse(text)(X, U)).dtype == float


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("p.real", "not allowed"),
        ("[p for p in v]", "not allowed"),
        ("q**2", "unknown name 'q'. Use 'p', 'v', 'u'"),
        ("p^2", r"as \*\*"),
        ("sin(p, v)", "Give it 1"),
        ("p +", "cannot be read"),
        ("sin((p) + v", "never closed"),
        ("p+" * 60_000 + "p", "longer than 100,000"),
        ("-" * 500 + "p", "deeper than 400"),
        ("(" * 500 + "p" + ")" * 500, "deeper than 400"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("before", "after"),
    [("(", ")"), ("abs(", ")"), ("-", ""), ("-(", ")"), ("0+", ""), ("", "**1"), ("max(0,", ")")],
)
def test_every_kind_of_nesting_holds_to_the_limit(before, after):
    np.testing.assert_allclose(parse(before * 400 + "p" + after * 400)(X, U), X[:, 0])
    for depth in (401, 9999 // len(before + after)):
        with pytest.raises(InputError, match="deeper than 400"):
            parse(before * depth + "p" + after * depth)


def test_a_tower_of_powers_overflows_as_a_float():
    with np.errstate(over="ignore"):
        assert parse("9**9**9**9")(X, U) == np.inf
