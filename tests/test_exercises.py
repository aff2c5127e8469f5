import ast
import importlib
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ioc_gym.cli.main import main
from ioc_gym.exercises.grader import COURSE, grade
from ioc_gym.exercises.notebooks import code_cells

SOLUTIONS = Path(__file__).parents[1] / "solutions"
FIXTURES = Path(__file__).parent / "fixtures"
MARKS = {}  # by a file's name and text
# For each step, a slip that a student might make, as an edit of the solution.
SLIPS = [
    (0, "residuals", "cost + discount * P", "cost + P"),
    (0, "forward", ", bounds=(None, None)", ""),
    (0, "inverse", "[1], (None", "[0], (None"),
    (1, "policy_value", "(A - B @ K).T", "(A - B @ K)"),
    (1, "optimal_gain", "P = discount * linalg", "P = linalg"),
    (1, "inverse", "[2][-1]", "[2][0]"),
    (2, "expand", "S.ravel())", "np.triu(S).ravel())"),
    (2, "certificate", "q.conj()", "q"),
    (2, "lower_bound", "5e-4", "1"),
    (3, "step", "x[..., 0], x[..., 1]", "x[0], x[1]"),
    (3, "make_model", "norm(0, 0.01)", "norm(0, 0.01**2)"),
    (3, "make_env", ", start=(-1, 1)", ""),
    (3, "recover", "discount=0.9", "discount=0.99, method='sos', refine=False"),
    (4, "optimal_gain", "N.T + ", ""),
    (4, "shape", "- discount * following", "- following"),
    (
        4,
        "twins",
        "shape(A, B, error.T @ error, share * H",
        "share * shape(A, B, error.T @ error, H",
    ),
    (5, "clone", "range(4 - i)", "range(4)"),
    (5, "closed_loop_cost", "np.clip(policy(x), space.low, space.high)", "policy(x)"),
    (5, "recovered_policy", "learner.policy.predict(x)[0]", "clone(states, actions)(x)"),
    (6, "hinges", "[-offsets, offsets]", "[offsets, -offsets]"),
    (6, "mean_features", "speeds[1:]", "speeds[:-1]"),
    (6, "referee", "weights.sum() ** 2", "weights @ weights"),
    (6, "game", "np.array(rivals) - expert", "np.array(rivals[-1:]) - expert"),
    (7, "soft_policy", "-special.logsumexp(-q, axis=1)", "q.min(axis=1)"),
    (7, "visits", "sat->ts", "sat->st"),
    (7, "max_entropy", "excess = shown - ", "excess = -shown + "),
    (7, "linear_program", ", (None, None))", ")"),
    (8, "totals", "discount**t", "discount"),
    (8, "rival_gaps", "rival(lean, sign) for", "lambda x: expert(x) + sign * lean(x) for"),
    (8, "rank", ".mean() + ridge", ".sum() + ridge"),
    (8, "score", "prices[chosen].sum()", "prices.sum()"),
    (8, "search", "chosen ^ np.eye", "chosen | np.eye"),
    (8, "search", ">= score_of", "> score_of"),
    (9, "transitions", "+= probability", "= probability"),
    (9, "soft_bellman", "special.logsumexp(-Q, axis=1)", "np.log(np.exp(-Q).sum(axis=1))"),
    (9, "fixed_point", "sat->st", "sat->ts"),
    (9, "log_likelihood", "replaced]).sum()", "replaced]).mean()"),
    (9, "estimate", "-log_likelihood(parameters, P, discount", "-log_likelihood(parameters, P, 0"),
    (9, "library_fit", "        discount=discount,\n", ""),
]
FUNCTIONS = {(index, function) for index, function, *_ in SLIPS}
STEPS = len(FUNCTIONS)


@pytest.fixture
def graded_once(monkeypatch):
    """The tests that use this have one seed, so they share the marks of files that are alike."""

    def remembering(path, rng):
        key = path.name, path.is_file() and path.read_text()
        if key not in MARKS:
            MARKS[key] = grade(path, rng)
        return MARKS[key]

    monkeypatch.setattr("ioc_gym.exercises.grader.grade", remembering)


@pytest.mark.usefixtures("graded_once")
def test_every_solution_passes(capsys):
    assert main(["exercises", "check", str(SOLUTIONS), "--seed", "0"]) == 0
    assert f"{STEPS} of {STEPS} steps solved" in capsys.readouterr().out


@pytest.mark.usefixtures("graded_once")
@pytest.mark.parametrize(
    ("unchanged", "own", "steps"),
    [(6, "course_27396f0", 19), (6, "course_4a9c236", 23), (7, "course_a70c050", 27)],
)
def test_a_folder_of_an_earlier_release_keeps_its_marks(tmp_path, capsys, unchanged, own, steps):
    """Each fixture is a solved exercise of that release. The other solutions are as they were."""
    for each in (*sorted(SOLUTIONS.glob("*.py"))[:unchanged], *(FIXTURES / own).glob("0*")):
        shutil.copy(each, tmp_path)
    check = ["exercises", "check", str(tmp_path), "--seed", "0"]
    assert main(check) == 0
    assert f"\n{steps} of {steps} steps solved" in capsys.readouterr().out
    main(["exercises", "start", str(tmp_path)])
    assert main(check) == 1
    assert f"\n{steps} of {STEPS} steps solved" in capsys.readouterr().out


@pytest.mark.parametrize("index", [0, 1, 2, 4, 6, 7, 8, 9])
def test_no_random_instance_fails_a_right_answer(index):
    rng, repeats = np.random.default_rng(1), {6: 5, 7: 2, 8: 5, 9: 2}.get(index, 20)
    marks = [mark for _ in range(repeats) for mark in grade(SOLUTIONS / COURSE[index].name, rng)]
    assert [mark for mark in marks if mark.problem] == []


@pytest.mark.parametrize("flags", [[], ["--notebooks"]])
def test_deleting_the_last_exercises_does_not_lower_the_total(tmp_path, capsys, flags):
    main(["exercises", "start", str(tmp_path), *flags])
    for each in sorted(tmp_path.iterdir())[1:]:
        each.unlink()
    assert main(["exercises", "check", str(tmp_path)]) == 1
    assert f"0 of {STEPS} steps solved" in capsys.readouterr().out


def test_every_blank_fails_and_a_students_work_is_kept(tmp_path, capsys):
    assert main(["exercises", "start", str(tmp_path)]) == 0
    assert main(["exercises", "check", str(tmp_path)]) == 1
    output = capsys.readouterr().out
    assert output.count("Not written yet") == STEPS
    assert output.count("Hint") == len(COURSE) == 10
    (tmp_path / COURSE[0].name).write_text("mine")
    (tmp_path / COURSE[1].name).unlink()
    assert main(["exercises", "start", str(tmp_path)]) == 0
    assert (tmp_path / COURSE[0].name).read_text() == "mine"
    assert (tmp_path / COURSE[1].name).exists()


@pytest.mark.parametrize(("index", "function", "right", "wrong"), SLIPS)
def test_a_plausible_wrong_answer_fails(tmp_path, monkeypatch, index, function, right, wrong):
    checks = importlib.import_module(f"ioc_gym.exercises.checks.{COURSE[index].stem[3:]}")
    for place, other in FUNCTIONS:
        if place == index and other != function:
            monkeypatch.delattr(checks, f"_{other}")
    text = (SOLUTIONS / COURSE[index].name).read_text()
    assert text.count(right) == 1
    (path := tmp_path / COURSE[index].name).write_text(text.replace(right, wrong))
    problems = {mark.function: mark.problem for mark in grade(path, np.random.default_rng(0))}
    assert problems[function]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def expand(:", "SyntaxError"),
        ("raise SystemExit", "SystemExit at line 1"),
        ("def expand(S):\n    return 1 / 0", "ZeroDivisionError at line 2"),
        ("def expand(S):\n    pass", "forget to return"),
    ],
)
def test_broken_files_give_no_traceback(tmp_path, capsys, text, message):
    (tmp_path / COURSE[2].name).write_text(text)
    assert main(["exercises", "check", str(tmp_path)]) == 1
    out, err = capsys.readouterr()
    assert message in out
    assert not err


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("original", COURSE, ids=lambda path: path.stem)
def test_a_solved_exercise_runs_to_its_plot(tmp_path, original):
    solved = {
        node.name: node
        for node in ast.parse((SOLUTIONS / original.name).read_text()).body
        if isinstance(node, ast.FunctionDef)
    }
    tree = ast.parse(original.read_text())
    tree.body = [
        solved[node.name] if isinstance(node, ast.FunctionDef) else node for node in tree.body
    ]
    (path := tmp_path / original.name).write_text(ast.unparse(tree))
    plt.close("all")
    names = runpy.run_path(str(path), run_name="__main__")
    if "game" in original.name:
        best = (names["candidates"] @ names["answers"][[0, -1]].T).argmin(axis=0)
        assert names["pushes"][best].tolist() == [4, 1.5]
    if "grid" in original.name:
        np.testing.assert_allclose(names["found"]["maximum entropy"], names["truth"], rtol=1e-3)
    if "formula" in original.name:
        truth = [{"(air - wanted)**2": 1, "heat**2": 0.5}.get(name, 0) for name in names["names"]]
        np.testing.assert_allclose(names["found"]["with prices"], [truth] * 3, rtol=0.2)
        assert np.count_nonzero(names["found"]["without"], axis=1).min() >= 8
    if "bus" in original.name:
        truth, own, library, _ = (np.array(estimates) for _, _, estimates, _ in names["found"])
        np.testing.assert_allclose(own, library, rtol=1e-3)
        assert (np.abs(own - truth) < list(names["fit"].estimate_errors.values())).all()
    assert plt.gcf().axes[0].has_data()
    plt.savefig(tmp_path / "plot.png")


def test_notebooks_hold_the_same_code_and_are_graded_as_jupyter_saves_them(tmp_path, capfd):
    assert main(["exercises", "start", str(tmp_path), "--notebooks"]) == 0
    for original in COURSE:
        cells = code_cells(tmp_path / f"{original.stem}.ipynb").values()
        assert ast.dump(ast.parse("\n".join(cells))) == ast.dump(ast.parse(original.read_text()))
    notebook = json.loads((path := tmp_path / f"{COURSE[6].stem}.ipynb").read_text())
    solution = (SOLUTIONS / COURSE[6].name).read_text().replace("[novice]", "1 / 0")
    work = ["%matplotlib inline\n!ls\nimport os; os.write(1, b'noise')", "oops(", solution]
    notebook["cells"] += [{"cell_type": "code", "source": source} for source in work]
    path.write_text(json.dumps(notebook))
    main(["exercises", "start", str(tmp_path)])  # A blank script beside it does not count.
    capfd.readouterr()
    assert main(["exercises", "check", str(tmp_path), "--json"]) == 1
    marks = json.loads(capfd.readouterr().out)
    assert (marks["version"], marks["solved"], marks["total"]) == (1, 3, STEPS)
    main(["exercises", "check", str(path)])
    assert "noise" not in capfd.readouterr().out
    last = marks["exercises"][6]
    assert last["file"] == path.name
    assert f"of cell {len(notebook['cells'])}: division" in last["steps"][-1]["problem"]


@pytest.mark.parametrize(
    ("cell", "x"),
    [
        ("! pip list\n!./it's\nx = 1", 1),
        ("files = !ls\nfor x in [1]:\n    %time 2\n?len\nlen?", 1),
        ("%%time\nx = (7\n    %len('abcd'))", 3),
        ("%%writefile old.py\nx = 1", None),
    ],
)
def test_only_what_is_not_python_is_passed_over(tmp_path, cell, x):
    path = tmp_path / "work.ipynb"
    path.write_text(json.dumps({"cells": [{"cell_type": "code", "source": cell}]}))
    names = {}
    exec("\n".join(code_cells(path).values()), names)
    assert names.get("x") == x


def test_output_that_comes_late_does_not_spoil_the_json(tmp_path):
    late = "import atexit, sys\natexit.register(print, 'bye')\nsys.__stdout__.write('buffered')\n"
    (path := tmp_path / COURSE[6].name).write_text(late + (SOLUTIONS / path.name).read_text())
    command = [sys.executable, "-m", "ioc_gym", "exercises", "check", str(path), "--json"]
    checked = subprocess.run(command, capture_output=True, check=True)
    assert json.loads(checked.stdout)["solved"] == 4
