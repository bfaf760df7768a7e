"""Turn utility into money, when the two sides may value money differently.

Each side's own welfare is valued at its own rate. Anything that either side may bear, such as a subsidy or
a loss, is a range between the two rates, or the middle of that range where one figure is wanted.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import as_vector, quoted

UTILITY = "utility units"
YEN = "million yen a month"
SIDES = pd.Index(["applicants", "programs"])


@dataclass(frozen=True)
class Money:
    """What one unit of each side's utility is worth, in `unit`."""

    applicants: float = 1.0
    programs: float = 1.0
    unit: str = UTILITY

    @property
    def shared(self) -> float:
        """The value of a unit that the two sides split equally."""
        return (self.applicants + self.programs) / 2

    def span(self, name: str, utility: Any, plus: Any = 0.0) -> dict[str, Any]:
        """The least and the most that `utility` is worth, over who bears it, with money `plus` added."""
        ends = utility * self.applicants + plus, utility * self.programs + plus
        return {f"{name} (low)": np.minimum(*ends) + 0.0, f"{name} (high)": np.maximum(*ends) + 0.0}

    def total(self, name: str, applicants: Any, programs: Any, revenue: Any) -> dict[str, Any]:
        """The paper's total: each side at its own rate, and revenue at either."""
        return self.span(name, revenue, applicants * self.applicants + programs * self.programs)

    def welfare(self, applicants: Any, programs: Any, revenue: Any) -> dict[str, Any]:
        """The welfare rows of a table, from numbers or arrays in utility."""
        return {
            "applicants' welfare": applicants * self.applicants,
            "programs' welfare": programs * self.programs,
            **self.span("revenue", revenue),
            **self.total("total welfare", applicants, programs, revenue),
        }


def as_money(money_per_util: Any, unit: Any) -> Money:
    if money_per_util is None:
        if unit is not None:
            raise InputError(f"unit is {quoted(unit)}, so give money_per_util too: one util's worth in it.")
        return Money()
    unit = "money units" if unit is None else unit
    if not isinstance(unit, str) or not unit.strip():
        raise InputError(f"unit is {quoted(unit)}, but must name the money, such as 'dollars a year'.")
    rates = as_vector("money_per_util", money_per_util, SIDES, "side", "positive", broadcast=True)
    return Money(float(rates[0]), float(rates[1]), unit)
