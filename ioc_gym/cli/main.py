"""The arguments of every subcommand, and the one place where errors become messages."""

from __future__ import annotations

import argparse
import contextlib
import functools
import importlib
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from ioc_gym import __version__
from ioc_gym._runtime.files import descriptor_of
from ioc_gym._runtime.pipes import forgiving_streams
from ioc_gym.errors import InputError

Add = Callable[..., object]  # a parser's `add_argument`
NO_MEMORY = "The memory ran out. Use less data, or free some memory."


def main(argv: Sequence[str] | None = None) -> int:
    out, err = forgiving_streams()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            return _run_command(_parser().parse_args(argv))
        finally:
            # Python's own last flush would complain of a closed pipe.
            with contextlib.suppress(OSError):
                print(end="", flush=True)


def _run_command(arguments: argparse.Namespace) -> int:
    say_once = functools.cache(lambda text: print(f"ioc-gym: warning: {text}", file=sys.stderr))
    try:
        command = importlib.import_module(f"ioc_gym.cli.{arguments.command}")
        with warnings.catch_warnings(), contextlib.redirect_stdout(_stream_for_text(arguments)):
            warnings.showwarning = lambda message, *_, **__: say_once(str(message))
            return command.run(arguments) or 0
    except (InputError, TypeError, OSError, MemoryError) as error:
        if arguments.traceback:
            raise
        print("ioc-gym:", NO_MEMORY if isinstance(error, MemoryError) else error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("ioc-gym: interrupted", file=sys.stderr)
        return 130


def _stream_for_text(arguments: argparse.Namespace) -> Any:
    """A file that is sent to standard output has it to itself."""
    paths = map(vars(arguments).get, ("out", "plot", "plot_paths", "policy", "video"))
    return sys.stderr if any(path and descriptor_of(path) == 1 for path in paths) else sys.stdout


def _parser() -> argparse.ArgumentParser:
    about = "Recover the cost that an expert minimises."
    parser = argparse.ArgumentParser(prog="ioc-gym", description=about)
    parser.add_argument("--version", action="version", version=f"ioc-gym {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, declare in (
        ("demo", "recover the pendulum's cost, with a table and a plot", _demo),
        ("collect", "record an environment's expert", _collect),
        ("inspect", "show what is read from demonstrations, before a fit", _inspect),
        ("fit", "recover a cost from a file of demonstrations", _fit),
        ("run", "run a saved controller, and print its returns", _run),
        ("benchmark", "compare with behaviour cloning under distribution shift", _benchmark),
        ("reproduce", "run the paper's five experiments", _reproduce),
        ("exercises", "start or check a short course", _exercises),
    ):
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        declare(command.add_argument)
    commands.choices["benchmark"].epilog = "The same --out resumes, or adds seeds or methods."
    return parser


class _Words(argparse.Action):
    """A list whose items are set apart by spaces or by commas."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        setattr(namespace, self.dest, [word for word in ",".join(values).split(",") if word])


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def _discount(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _horizon(text: str) -> int | str:
    return text if text == "auto" else _whole(text)


def _add_seed(add: Add) -> None:
    add("--seed", type=_whole, default=0, help="default: 0")


def _add_environment(add: Add, required: bool) -> None:
    add("--env", required=required, metavar="ID", help="a Gymnasium id")
    about = "a keyword for gym.make, such as g=9.81; may be repeated"
    add("--env-arg", action="append", default=[], metavar="KEY=JSON", help=about)


def _add_model(add: Add) -> None:
    add("--model", metavar="FILE.py:NAME", help="an ioc_gym.Model; the file is run")


def _demo(add: Add) -> None:
    add("--plot", "--out", default="ioc-gym-demo.png", help="default: %(default)s")
    add("--robot", action="store_true", help="instead, carry a robot's cost to new physics")
    add("--video", default="ioc-gym-demo.gif", help="with --robot; default: %(default)s")
    _add_seed(add)


def _collect(add: Add) -> None:
    _add_environment(add, required=True)
    add("--episodes", type=int, default=64, help="default: 64")
    add("--steps", type=int, default=4, help="default: 4")
    add("--out", required=True, metavar="FILE", help="the npz file to write")
    _add_seed(add)


def _inspect(add: Add) -> None:
    add("demonstrations", help="a file or folder; its format is detected")
    add("more", nargs="*", default=[], help="a file for each further episode, or the actions' npy")
    _add_environment(add, required=False)
    _add_model(add)
    add_names = functools.partial(add, nargs="+", action=_Words, metavar="NAME")
    add_names("--states", help="columns or arrays, in the model's order")
    add_names("--actions", help="likewise; none if they were not logged")
    add("--episode", metavar="NAME", help="the column or array that labels the episodes")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a table's decimal mark")
    add("--plot", metavar="FILE", help="save a picture of the result")
    add("--json", action="store_true", help="print one JSON object")


def _fit(add: Add) -> None:
    _inspect(add)
    add_terms = functools.partial(add, action="append", metavar="NAME=EXPRESSION")
    add_terms("--feature", help="may be repeated; or just auto")
    add("--parameter", action="append", metavar="NAME=GUESS", help="a number to fit in a feature")
    add("--discount", type=_discount, help="in [0, 1], or auto")
    add("--match", default="auto", help="actions or trajectories; default: auto")
    about = "score on a share of the episodes, which the fit leaves out (0.2), or on a file"
    add("--holdout", nargs="?", const="0.2", metavar="SHARE|FILE", help=about)
    add("--plot-paths", metavar="FILE", help="save a picture of predicted paths, held out if any")
    add("--horizon", type=_horizon, metavar="N", help="the actions in the expert's plan, or auto")
    add_terms("--terminal-cost", help="or just running")
    add("--method", default="auto", help="an estimator, such as sos or rollouts; default: auto")
    add("--degrees", nargs=2, type=int, metavar=("D_PSI", "D_V"), help="half-degrees for sos")
    add("--nonnegative", nargs="*", metavar="NAME", help="keep these weights, or all, at 0 or more")
    add("--refine", action=argparse.BooleanOptionalAction, help="default: where it helps")
    add("--budget", type=float, default=1.0, help="a factor on the work to do; default: 1")
    add("--max-seconds", type=float, help="stop then, with the best so far")
    add("--state-names", nargs="+", metavar="NAME", help="for the model's states, in the formula")
    add("--action-names", nargs="+", metavar="NAME", help="likewise")
    add("--out", metavar="FILE", help="save the cost as JSON")
    add("--policy", metavar="FILE", help="save the controller as npz, for `ioc-gym run`")
    _add_seed(add)


def _run(add: Add) -> None:
    add("policy", help="a file from `ioc-gym fit --policy` or from policy.save")
    _add_environment(add, required=True)
    _add_model(add)
    add("--episodes", type=int, default=3, help="default: 3")
    add("--steps", type=int, default=1000, help="the most in an episode; default: 1000")
    add("--video", metavar="FILE", help="save the first episode as a GIF")
    _add_seed(add)


def _add_sweep(add: Add, folder: str) -> None:
    add("--out", default=folder, metavar="DIR", help="default: %(default)s")
    add("--quick", action="store_true", help="smaller sizes, for a first look")
    add("--jobs", type=int, default=-1, help="processes; default: one a core")


def _benchmark(add: Add) -> None:
    _add_sweep(add, "ioc-gym-benchmark")
    add_names = functools.partial(add, nargs="+", action=_Words, metavar="NAME")
    add_names("--envs", help="names, ids or FILE.py:FUNCTION; default: ours")
    add("--demonstrations", nargs="+", metavar="FILE", help="an expert's, for each of --envs")
    add_names("--everyday", nargs="*", help="instead, systems with no features; default: all")
    add_names("--aims", nargs="*", help="instead, the shipped robots' aims; default: all")
    add_names("--experts", help="optimal, short_horizon, hidden_feature or rl")
    add_names("--shifts", nargs="*", help="test only these, or none; default: all")
    add("--episodes", type=int, help="with --demonstrations, the most to learn from; default: all")
    add_names(
        "--methods",
        help="cost_learner, paper, clone, retrained, without_cost, network, sac, imitation_bc, "
        "gail, airl, or FILE.py:FUNCTION; default: the first three, without paper on given "
        "episodes, and with retrained in its place on --aims and --everyday; the latter adds "
        "imitation's if that is installed",
    )
    add(
        "--seeds",
        type=int,
        help="default: 10 on the small systems, else 3; fewer with --quick",
    )
    add("--rl-budget", type=float, default=1.0, metavar="FACTOR", help="on every RL agent's steps")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _reproduce(add: Add) -> None:
    _add_sweep(add, "ioc-gym-reproduction")
    _add_seed(add)


def _exercises(add: Add) -> None:
    add("action", choices=("start", "check"), help="start never overwrites a file")
    add("path", metavar="DIR", help="the course's folder; check also takes a file")
    add("--seed", type=_whole, help="default: fresh instances each time")
    add("--notebooks", action="store_true", help="start with .ipynb files")
    add("--json", action="store_true", help="check, and print one JSON object")
