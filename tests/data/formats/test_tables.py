import contextlib
import json
from itertools import combinations

import numpy as np
import pytest

import ioc_gym as ioc
from systems import linear_model

MODEL = linear_model()


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "log"

    def load(content, model=MODEL, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ioc.load_demonstrations(path, model, **options)

    return load


DIALECTS = {
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"],
    "separator": [",", ";", "\t", "|", "  ", ", "],
    "comma": [False, True],
    "case": [str.lower, str.upper, str.title],
    "ending": ["\n", "\r\n", "\r"],
    "title": ["", "Prüfstand log", "Run 3 of 12, 2026", "# dt = 0.1"],
    "index": [False, True],
    "blanks": [False, True],
}


def test_every_dialect_gives_the_same_numbers(load):
    """Dialects are drawn until every two of their traits have been seen together."""
    rng = np.random.default_rng(0)
    traits = [(name, each) for name, options in DIALECTS.items() for each in options]
    unseen = {pair for pair in combinations(traits, 2) if pair[0][0] != pair[1][0]}
    while unseen:
        dialect = {name: options[rng.integers(len(options))] for name, options in DIALECTS.items()}
        unseen -= set(combinations(dialect.items(), 2))
        check_dialect(load, rng, **dialect)


def check_dialect(load, rng, encoding, separator, comma, case, ending, title, index, blanks):
    values, order = rng.normal(size=(9, 3)) * [1, 1e4, 1e-6], rng.permutation(5)
    rows = [[case(name) for name in ("p", "v", "u", "episode", "time")]]
    rows += [
        [*map(repr, row), str(t // 3), str(t % 3 / 10)] for t, row in enumerate(values.tolist())
    ]
    quote = '"' if comma and "," in separator else ""
    rows = [
        [quote + (row[i].replace(".", ",") if comma else row[i]) + quote for i in order]
        for row in rows
    ]
    if index:
        rows = [[str(t - 1) if t else "", *row] for t, row in enumerate(rows)]
    lines = [title] * bool(title) + [separator.join(row) for row in rows]
    demos = load((ending * (1 + blanks)).join(lines).encode(encoding))
    np.testing.assert_array_equal(np.hstack([demos.observations, demos.actions]), values)
    assert demos.episode_lengths.tolist() == [3, 3, 3]


def test_any_content_is_read_or_refused_by_its_own_message(load):
    rng, characters = np.random.default_rng(0), list('pvu012.,;"\n\t -e#')
    for size in rng.integers(60, size=250):
        with contextlib.suppress(ioc.InputError):
            assert np.isfinite(load(rng.bytes(size)).observations).all()
        cause = None
        try:
            text = "p,v,u\n" + "".join(rng.choice(characters, size))
            assert np.isfinite(load(text).observations).all()
        except ioc.InputError as error:
            cause = error.__cause__
        assert cause is None  # The reader itself did not crash.


@pytest.mark.parametrize(
    "text",
    [
        "p,v,u\n1,2,3\n4,5,6\n7,8,0\n",
        "p,v,u\n1,2,3\n4,5,6\n7,8,\n",
        "t,p [m],v (m/s),U\ns,m,m/s,N\n1,4,5,6\n0,1,2,3\n",
        "sep=;\np;v;u;\n1,0;2;3;\n4;5;6,0;\n;;;\nTotal;5;7;9\n",
        "# p v u\n1 2 3\n4 5 6\n",
        '"p","v","u"\n"1",1,2,3\n"2",4,5,6\n',
        "p,v,u\n1,2,3\np,v,u\n4,5,6\nEnd of log\n",
        "1,2,3\n4,5,6",
        "0,1,2\n1,2,3\n4,5,6",
        "obs_1,action,obs_0,reward\n2,3,1,9\n5,6,4,9",
    ],
)
def test_layouts(load, text):
    demos = load(text)
    assert np.hstack([demos.observations, demos.actions]).tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("header", "marks", "first", "lengths"),
    [
        ("episode", "b a b a a", [1, 3, 2, 4, 5], [2, 3]),
        ("episode", "x _ _ y _", [1, 2, 3, 4, 5], [3, 2]),
        ("time", "0 1 2 0 1", [1, 2, 3, 4, 5], [3, 2]),
        ("done", "False True False False True", [1, 2, 3, 4, 5], [2, 3]),
        ("index", "0 1 2 3 4", [1, 2, 3, 4, 5], [5]),
    ],
)
def test_episodes(load, header, marks, first, lengths):
    rows = [f"{i},0,{i},{mark.strip('_')}" for i, mark in enumerate(marks.split(), 1)]
    demos = load("\n".join([f"p,v,u,{header}", *rows]))
    assert (demos.observations[:, 0].tolist(), demos.episode_lengths.tolist()) == (first, lengths)


def test_grouped_digits_and_other_minus_signs(load):
    assert load('p,v,u\n"1,234.5",\u22122,1\n').observations.tolist() == [[1234.5, -2]]
    assert load("p;v;u\n1.234,5;1 000;1\n").observations.tolist() == [[1234.5, 1000]]
    assert load("p\tv\tu\n1,234\t2\t1\n", decimal=",").observations.tolist() == [[1.234, 2]]


def test_columns_by_name_and_by_case(load):
    demos = load("job,a,b,c\n1,1,2,3\n2,4,5,6", None, states=["B", "a"], actions="c", episode="job")
    assert (demos.observations.tolist(), demos.episode_lengths.tolist()) == (
        [[2, 1], [5, 4]],
        [1, 1],
    )
    assert load("t,T,u\n0,600,3", "ioc_gym/Temperature-v0").observations.tolist() == [[600]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pos,vel,u\n1,2,3", "states 'p', 'v'. Its columns are 'pos', 'vel', 'u'.*--states"),
        ("p,v,w\n1,2,3", "the actions 'u'"),
        ("p,p,v,u\n1,2,3,4", "2 columns that could be 'p'"),
        ("p,v,u\n1,2,3\n1,oops,3", "Line 3 .*'oops' under 'v'"),
        ("p,v,u\n1,2,0\n1,2,oops\n1,2,1", "Line 3 .*'oops' under 'u'"),
        ("p,v,u\n1,2,3\n1,2,5,3\n1,2,3", "Line 3 .*4 cells"),
        ("p,v,u\n1,5,2,5,3,5\n1,5,2,5,3,5", "decimal comma"),
        ("p,v,u,ep\n1,2,3,0\n1,2,4,1\n1,,5,1\n", "episode 1, step 1 is NaN"),
        ("p\tv\tu\n1,234\t2\t1\n", "decimals or thousands"),
        ("", "no table"),
        ("p,v,u\n", "no table"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(ioc.InputError, match=message):
        load(text)


def test_a_quote_that_is_never_closed_is_refused_with_a_line(load):
    rows = "1,2,3\n" * 50_000
    with pytest.raises(ioc.InputError, match=r"line \d+: field larger"):
        load(f'p,v,u\n{rows}"{rows}')


def test_a_column_may_turn_to_words_far_down(load, monkeypatch):
    monkeypatch.setattr("ioc_gym.data.formats.text.SNIFFED_CHARACTERS", 64)
    labels = np.repeat(["1", "2", "2b"], 15)
    demos = load("\n".join(["p,v,u,run", *(f"{i},0.5,{i},{e}" for i, e in enumerate(labels, 1))]))
    assert demos.episode_lengths.tolist() == [15] * 3


@pytest.mark.parametrize("written", ["%d", "%.2f", "%.18e"])
def test_a_slip_among_flags_merges_no_episodes(load, written):
    flags = ["#REF!" if row == 4 else written % (row % 10 == 9) for row in range(30)]
    rows = (f"{row},0.5,{row},{flag}" for row, flag in enumerate(flags, 1))
    assert load("\n".join(["p,v,u,done", *rows])).episode_lengths.tolist() == [10] * 3


def test_a_slip_among_numbered_episodes_splits_none(load):
    rows = (f"{row},0.5,{row},{'oops' if row == 4 else row // 10}" for row in range(30))
    assert load("\n".join(["p,v,u,run", *rows])).episode_lengths.tolist() == [10] * 3


def test_utf16_needs_no_mark_whatever_it_starts_with(load):
    text = "Δ log\np,v,u\n" + "".join(f"{row},2,3\n" for row in range(30))
    assert len(load(text.encode("utf-16-le"))) == 30


def test_json_lines_may_be_tuples_with_flags(load):
    steps = ([row % 7, row % 2, 0.0, (row + 1) % 7, row % 10 == 9] for row in range(30))
    assert load("\n".join(map(json.dumps, steps)), None).episode_lengths.tolist() == [10] * 3


def test_numbered_episodes_under_one_name_may_end_with_an_incomplete_one(load):
    whole = {"observations": [[0, 1], [1, 2], [2, 3], [3, 4]], "actions": [[1], [2], [3]]}
    episodes = {"0": whole, "1": whole, "2": {"observations": [[1, 2]]}}
    assert load(json.dumps({"episodes": episodes}), None).episode_lengths.tolist() == [3, 3]


def test_numbered_actions_may_start_at_one():
    x, u = np.random.default_rng(0).normal(size=(11, 2)), np.arange(10.0)[:, None]
    stages = {f"x_{i}": x[i] for i in range(11)} | {f"u_{i + 1}": u[i] for i in range(10)}
    np.testing.assert_array_equal(ioc.Demonstrations.of(stages).actions, u)
