import datetime
import json

import numpy as np
import pytest

from ioc_gym import load_demonstrations
from ioc_gym.errors import InputError

X, U = np.split(np.random.default_rng(0).normal(size=(12, 3)).round(3), [2], axis=1)
STEPS = [{"episode": i // 6, "obs": X[i].tolist(), "action": U[i].tolist()} for i in range(12)]


def check(path):
    demos = load_demonstrations(path)
    np.testing.assert_allclose(demos.observations, X)
    np.testing.assert_allclose(demos.actions, U)
    assert list(demos.episode_lengths) == [6, 6]


@pytest.mark.parametrize("orient", ["records", "columns", "split", "index", "table"])
def test_every_orient_of_pandas(tmp_path, orient):
    pytest.importorskip("pandas").DataFrame(STEPS).to_json(tmp_path / "log", orient=orient)
    check(tmp_path / "log")


def test_only_the_last_line_may_be_cut_short(tmp_path):
    lines = [*map(json.dumps, STEPS), '{"episode": 1']
    (path := tmp_path / "log").write_text("\n".join(lines), encoding="utf-16")
    check(path)
    path.write_text("\n".join(lines + lines))
    with pytest.raises(InputError, match="Line 13 "):
        load_demonstrations(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 10**5, "too deeply"),
        ('{"format": "ioc-gym cost"}', "is a cost"),
        ("obs,action\n[1 ... 2],[3]\n", "abbreviated"),
    ],
    ids=["deep", "cost", "abbreviated"],
)
def test_refusals(tmp_path, text, message):
    (path := tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match=message):
        load_demonstrations(path)


@pytest.mark.parametrize(
    "form",
    [
        "[{} {}]",
        '"({}, {})"',
        '"array([{}, {}], dtype=float32)"',
        '"tensor([{}, {}], grad_fn=<AddBackward0>)"',
        '"[np.float32({}), np.float32({})]"',
        '"[[{}]\n [{}]]"',
        "[{};{}]",
    ],
)
def test_printed_arrays_beside_date_times_with_a_slip(tmp_path, form):
    clock = ["?" if i == 3 else f"2024-05-01T10:00:0{i % 6}Z" for i in range(12)]
    rows = [f"{t},{form.format(*x)},{u}" for t, x, u in zip(clock, X, U, strict=True)]
    (path := tmp_path / "log").write_text("\n".join(["time,obs,action", *rows]))
    check(path)


def test_a_sheet_an_episode(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the rig"])
    for rows in np.split(np.c_[X, U], 2):
        sheet = book.create_sheet()
        steps = [[p, str(v).replace(".", ","), u] for p, v, u in rows.tolist()]
        top = [["Rig 2"], [], ["obs_0", "obs_1", "action"], ["m", "m/s", "N"]]
        for row in [*top, *steps, ["Total", None, "=SUM(C5:C10)"]]:
            sheet.append([None, *row])
    book.save(path := tmp_path / "log")
    check(path)
    sheet["D6"] = "=B6*2"
    book.save(path)
    with pytest.raises(InputError, match=r"Row 6 .* no saved value"):
        load_demonstrations(path)


def test_times_of_day_beside_a_sheet_of_other_numbers(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["time", "obs_0", "obs_1", "action"])
    for i, row in enumerate(np.c_[X, U].tolist()):
        book.active.append([datetime.time(9, 30, i % 6), *row])
    book.create_sheet("gains").append([1.5, 2.5])
    book.save(path := tmp_path / "log")
    check(path)
    assert "'sheet gains'" in load_demonstrations(path).notes[0]
