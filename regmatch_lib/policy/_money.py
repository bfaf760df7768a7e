"""Turn utility into money, when the two sides may value money differently."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regmatch_lib.model._errors import InputError
from regmatch_lib.model._inputs import as_vector, quoted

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

    def welfare(self, applicants: Any, programs: Any, revenue: Any) -> dict[str, Any]:
        """The welfare rows of a table, from numbers or arrays in utility."""
        sides = {
            "applicants' welfare": applicants * self.applicants,
            "programs' welfare": programs * self.programs,
        }
        return (
            sides | self.span("revenue", revenue) | self.span("total welfare", revenue, sum(sides.values()))
        )


def as_money(money_per_util: Any, unit: Any) -> Money:
    if money_per_util is None:
        return Money()
    if not isinstance(unit, str) or not unit.strip():
        raise InputError(f"unit is {quoted(unit)}, but must name the money, such as 'dollars a year'.")
    rates = as_vector("money_per_util", money_per_util, SIDES, "side", "positive", broadcast=True)
    return Money(float(rates[0]), float(rates[1]), unit)
