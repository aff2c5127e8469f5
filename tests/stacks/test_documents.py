"""Run the code in the manual, and compare what it prints with the `text` block that follows.

A `bash` block is one that takes too long, or needs the reader's own files.
"""

import doctest
import importlib.util
import inspect
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import ioc_gym as ioc
from ioc_gym.cli.main import main
from ioc_gym.problem.expressions import FUNCTIONS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
HAS_IMITATION = importlib.util.find_spec("imitation") is not None


def case_of(page):
    marks = [] if "from imitation" in page.read_text() else [pytest.mark.once]
    return pytest.param(page, marks=marks, id=page.stem)


@pytest.mark.parametrize("page", [case_of(p) for p in PAGES if "```text" in p.read_text()])
def test_code_prints_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), str(ROOT), *sys.path])
    namespace, printed, compared = {}, "", 0
    for language, title, code in BLOCK.findall(page.read_text()):
        if "from imitation" in code and not HAS_IMITATION:
            break
        for module in re.findall(r"^import (casadi|h5py)", code, re.MULTILINE):
            pytest.importorskip(module, reason="runs in .venv")
        if "LunarLander" in code:
            pytest.importorskip("Box2D", reason="runs in .venv")
        if title:
            Path(title).write_text(code)
        elif language == "python":
            exec(code, namespace)
        elif language == "sh":
            commands = [
                shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()
            ]
            assert not any(main(command[1:]) for command in commands if command[0] == "ioc-gym")
        elif language == "text":
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert doctest.OutputChecker().check_output(code, printed, flags), printed
            compared += 1
        printed = capsys.readouterr().out
    assert compared


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_lists_the_whole_interface():
    page = (ROOT / "docs/api.md").read_text()
    for name in ioc.__all__:
        assert f"`{name}" in page
        if inspect.isclass(member := getattr(ioc, name)):
            own = set(vars(member)) - set(dir(member.__base__)) - {"forward"}
            assert [each for each in own if each[0] != "_" and each not in page] == []
    assert all(name in (ROOT / "docs/own-system.md").read_text() for name in FUNCTIONS)


def test_the_students_example():
    exact, averaged, ambiguous = runpy.run_path(ROOT / "examples/first_principles.py")["main"]()
    assert exact[0] == pytest.approx([1, 0.5, 0.25])
    assert averaged[0] == pytest.approx(exact[0], rel=0.05)
    assert [exact[1], ambiguous[1]] == ["good", "unidentified"]


@pytest.mark.long
def test_the_front_pages_controller_copes_where_the_clone_does_not(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    main = runpy.run_path(ROOT / "examples/own_environment.py")["main"]
    _, agent, clone, ours = main(tmp_path / "picture.png").values()
    assert max(agent, ours) < 1 < 2 < clone
    assert (tmp_path / "picture.png").exists()


@pytest.mark.long
def test_a_users_method_is_compared(tmp_path):
    scores = runpy.run_path(ROOT / "examples/own_method.py")["main"](tmp_path)
    assert scores["nearest_neighbour", "none"] > 0.8
    assert scores["cost_learner", "changed_plant_told"] > scores["clone", "changed_plant_told"]


@pytest.mark.long
def test_sac_learns_from_the_recovered_cost_alone():
    assert runpy.run_path(ROOT / "examples/sac_on_recovered_cost.py")["main"]() > -200


@pytest.mark.long
@pytest.mark.skipif(not HAS_IMITATION, reason="runs in .venv-imitation")
def test_three_algorithms_take_the_same_calls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    returns = runpy.run_path(ROOT / "examples/compare_algorithms.py")["main"](airl_steps=4096)
    assert min(returns["BC"], returns["CostLearner"]) > -200 > returns["AIRL"]
