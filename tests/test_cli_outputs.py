import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import ioc_gym as ioc
from ioc_gym._runtime import write_text
from ioc_gym.cli.main import main

ENV = "--env ioc_gym/LQR-v0"
FIT = f"fit logs/demos {ENV}"
MODEL = "import ioc_gym, sibling_of_plant\nmodel = ioc_gym.model_of('ioc_gym/LQR-v0')"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for folder in ("logs", "taken/report.html", "taken/table.md", "linked"):
        Path(folder).mkdir(parents=True)
    ioc.demonstrate("ioc_gym/LQR-v0", 16, 4, 0).save("logs/demos")
    Path("plant.py").write_text(MODEL)
    Path("sibling_of_plant.py").touch()
    Path("soft").symlink_to("logs/demos")
    Path("hard").hardlink_to("logs/demos")
    Path("dangling").symlink_to("absent/file")
    Path("loop").symlink_to("loop")
    Path("plant.gif").symlink_to("plant.py")
    Path("linked/results.csv").symlink_to("../plant.py")
    yield
    sys.modules.pop("sibling_of_plant", None)


def contents():
    return {p: p.read_bytes() for p in Path().rglob("*") if p.is_file() and p.suffix != ".pyc"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{FIT} --plot logs/demos", "destroy"),
        (f"{FIT} --out soft", "destroy"),
        (f"{FIT} --policy hard", "destroy"),
        (f"inspect logs {ENV} --plot hard", "through logs"),
        (f"{FIT} --model plant.py:model --out plant.py", "destroy"),
        (f"{FIT} --model plant.py:model --out sibling_of_plant.py", "destroy"),
        (f"run policy {ENV} --model plant.py:model --video plant.gif", "destroy"),
        ("benchmark --envs plant.py:model --out linked", "destroy"),
        (f"{FIT} --out same --policy logs/../same", "one file"),
        (f"{FIT} --out fine --policy dangling", "no folder"),
        (f"{FIT} --out fine --policy loop", "symbolic links"),
        (f"{FIT} --out fine --policy {'n' * 300}", "shorter name"),
        (f"collect {ENV} --out hard/demos", "where a folder is needed"),
        (f"collect {ENV} --out new/", "is a folder"),
        ("demo --plot absent/demo.png", "no folder"),
        ("benchmark --quick --out taken", "report.html is a folder"),
        ("reproduce --quick --out taken", "table.md is a folder"),
        ("exercises start hard", "where a folder is needed"),
    ],
)
def test_a_bad_output_is_refused_before_anything_is_written(capsys, command, message):
    before = contents()
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err
    assert contents() == before


def test_a_new_file_may_go_into_an_input_folder():
    assert main(f"fit logs {ENV} --out logs/cost.json".split()) == 0


def test_a_replaced_file_keeps_its_permissions_and_its_link():
    Path("plant.py").chmod(0o640)
    write_text("plant.gif", "new")
    assert Path("plant.py").read_text() == "new"
    assert stat.S_IMODE(os.stat("plant.py").st_mode) == 0o640


def test_a_read_only_file_is_kept():
    Path("plant.py").chmod(0o444)
    if os.access("plant.py", os.W_OK):
        pytest.skip("root may write anything")
    with pytest.raises(OSError, match="permissions"):
        write_text("plant.py", "new")


def test_a_named_pipe_is_written_through():
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text("pipe", "through")
        assert reader.read() == "through"
    assert Path("pipe").is_fifo()


def test_an_open_file_is_appended_to():
    with open("log", "a") as log:
        print("first", file=log, flush=True)
        write_text(f"/dev/fd/{log.fileno()}", "second")
    assert Path("log").read_text() == "first\nsecond"


def test_a_file_sent_to_standard_output_has_it_to_itself(capfd):
    assert main(f"{FIT} --out /dev/fd/1".split()) == 0
    out, err = capfd.readouterr()
    assert json.loads(out)
    assert "Verdict" in err


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_is_no_error(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "ioc_gym", "exercises", "start", "course"],
        stdout=writer,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert len(list(Path("course").iterdir())) == 10
