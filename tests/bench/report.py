"""Figures with their spread, and the Markdown that shows them."""

import statistics
from dataclasses import dataclass, field
from typing import Iterable, Sequence


def percentile(values: Sequence[float], percent: float) -> float:
    return sorted(values)[min(int(len(values) * percent / 100), len(values) - 1)]


def ratios(ours: Iterable[float], theirs: Iterable[float]) -> list[float]:
    """Round by round, so that a slow spell of the machine touches both sides."""
    return [a / b for a, b in zip(ours, theirs, strict=True)]


def spread(values: Sequence[float], digits: int = 0, unit: str = "") -> str:
    """The median, then the least and the greatest."""
    median, least, most = (f"{value:,.{digits}f}"
                           for value in (statistics.median(values), min(values), max(values)))
    return f"{median} {unit}".strip() + ("" if least == most else f" ({least}–{most})")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *rows])


@dataclass
class Report:
    """One measure's table, and its lines in the table of targets."""

    title: str
    head: Sequence[str]
    rows: list[Sequence[str]] = field(default_factory=list)
    targets: list[Sequence[str]] = field(default_factory=list)

    def row(self, *cells: str) -> None:
        self.rows.append(cells)

    def at_most(self, what: str, values: Sequence[float], limit: float, digits: int = 0,
                unit: str = "") -> None:
        self._target(what, f"≤ {limit:g} {unit}", spread(values, digits, unit),
                     statistics.median(values) <= limit)

    def at_least(self, what: str, values: Sequence[float], limit: float, digits: int = 0) -> None:
        self._target(what, f"≥ {limit:g}", spread(values, digits),
                     statistics.median(values) >= limit)

    def _target(self, what: str, target: str, measured: str, met: bool) -> None:
        self.targets.append((what, target.strip(), measured, "yes" if met else "**no**"))
