"""Sizes and units that plots and panels share. A stand-in for "never", such as −9999, sets no scale."""

from __future__ import annotations

from regmatch_lib.comparison import YEN, PolicyComparison
from regmatch_lib.model import Outcome, solution_of
from regmatch_lib.policy import tax_unit

SURPLUS = "units of surplus"


def small_loss(free: Outcome) -> float:
    """The least that an axis of losses spans, so that a panel which opens on no loss has a scale."""
    return 0.002 * tax_unit(free) * float(solution_of(free).matches.sum()) or 1.0


def per_match_unit(unit: str) -> tuple[int, str]:
    """A factor and its unit for one match's subsidy, which is only a few hundredths of a million yen."""
    return (1000, "thousand yen a month") if unit == YEN else (1, unit)


def beyond_rounding(change: float, welfare: float) -> float:
    """A change in welfare, or 0 if it is only the solvers' rounding."""
    return change if abs(change) > 1e-9 * abs(welfare) else 0.0


def dated(title: str, comparison: PolicyComparison) -> str:
    return title if comparison.year is None else f"{title}, {comparison.year}"
