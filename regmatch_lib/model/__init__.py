"""Markets, quotas, shocks, results and errors."""

from regmatch_lib.model._draws import Draws
from regmatch_lib.model._errors import (
    ConvergenceError,
    InfeasibleError,
    InputError,
    RegmatchError,
    RegmatchWarning,
)
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome, Welfare
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.model._shocks import Logit, NestedLogit

__all__ = [
    "ConvergenceError",
    "Draws",
    "InfeasibleError",
    "InputError",
    "Logit",
    "Market",
    "NestedLogit",
    "Outcome",
    "Quotas",
    "RegmatchError",
    "RegmatchWarning",
    "Welfare",
]
