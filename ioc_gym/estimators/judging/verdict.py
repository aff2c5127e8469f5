"""The worst finding about a fit is its verdict."""

from __future__ import annotations

from collections.abc import Iterable

from ioc_gym.data.checks.agreement import Finding, Verdict

ORDER: tuple[Verdict, ...] = ("good", "approximate", "unidentified", "poor")


def worst(findings: Iterable[Finding]) -> Verdict:
    return max((verdict for verdict, _ in findings), key=ORDER.index, default="good")


def worst_first(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(text for _, text in sorted(findings, key=lambda f: -ORDER.index(f[0])))
