"""Whatever a program could call or pass in a release, it still can."""

import importlib
import json
import re
from collections import Counter
from pathlib import Path

import pytest

import surface

RELEASES = sorted(Path(__file__).parent.glob("fixtures/surface_*.json"))


def breaks(old, new):
    """How a call written for the old parameters could fail, or change meaning, with the new."""
    found, by_name = [], {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if name not in by_name:
            found.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and "VAR" not in kind and new[place][:2] != [name, kind]:
            found.append(f"{name} has moved")
        elif default is not None and by_name[name][1] != default:
            found.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    required = (n for n, kind, default in new if default is None and "VAR" not in kind)
    return found + [f"{name} is now required" for name in required if name not in known]


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_names_keep_their_modules_members_and_parameters(released):
    for place, old in released["names"].items():
        module, name = place.split(":")
        new = surface.members(getattr(importlib.import_module(module), name))
        assert old.keys() <= new.keys(), place
        for member, parameters in old.items():
            assert breaks(parameters or [], new[member] or []) == [], (place, member)


def test_exports_environments_and_flags_remain(released):
    now = surface.surface()
    assert set(released["exports"]) <= set(now["exports"])
    for part in ("environments", "flags"):
        assert {key: now[part].get(key) for key in released[part]} == released[part]


@pytest.mark.parametrize(
    "changed",
    [
        lambda a, *, c=2: 0,
        lambda b, a=1, *, c=2: 0,
        lambda a, b=3, *, c=2: 0,
        lambda a, b=1, *, c=2, d: 0,
    ],
)
def test_a_break_is_noticed(changed):
    old = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert breaks(old, surface.parameters(changed))
    assert not breaks(old, surface.parameters(lambda a, b=1, e=0, *, d=0, c=2: 0))


def test_no_two_classes_share_a_name():
    root = Path(__file__).parents[1]
    sources = [*root.glob("ioc_gym/**/*.py"), *root.glob("envs/**/*.py")]
    names = [name for each in sources for name in re.findall(r"(?m)^class (\w+)", each.read_text())]
    assert [name for name, count in Counter(names).items() if count > 1] == []
