"""Gather every finding about a fit. The worst of them is its verdict."""

from __future__ import annotations

from collections.abc import Iterable

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import Finding, Verdict

ORDER: tuple[Verdict, ...] = ("good", "approximate", "unidentified", "poor")
MOST_NAMED = 20  # episodes in a sentence


def worst(findings: Iterable[Finding]) -> Verdict:
    return max((verdict for verdict, _ in findings), key=ORDER.index, default="good")


def worst_first(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(text for _, text in sorted(findings, key=lambda f: -ORDER.index(f[0])))


def disagreeing_episodes(left_out: Array, odd: Array) -> list[Finding]:
    """`left_out` had to go for the rest to be explained; `odd` ones are still in the fit."""
    advice = "They may come from another expert, or show a feature that is missing."
    findings: list[Finding] = []
    if len(left_out):
        text = f"{_named(left_out)} disagree with the rest, and were left out of the fit."
        findings.append(("approximate", f"{text} {advice}"))
    if len(odd):
        findings.append(("good", f"{_named(odd)} fit far worse than the rest. {advice}"))
    return findings


def budget_ran_out() -> Finding:
    return "good", (
        "The budget of model evaluations ran out before the fit had converged. Raise budget=, "
        "or name a method=, which gives it ten times that of 'auto'."
    )


def time_ran_out(seconds: float) -> Finding:
    return "good", f"The fit was stopped by max_seconds={seconds:g}. More may give a better cost."


def _named(episodes: Array) -> str:
    rest = f" and {len(episodes) - MOST_NAMED} more" if len(episodes) > MOST_NAMED else ""
    return (
        f"The steps of episode {', '.join(map(str, episodes[:MOST_NAMED]))}{rest} (counting from 0)"
    )
