"""Markets, quotas, shocks, results and errors."""

from regmatch_lib._core.errors import (
    ConvergenceError,
    InfeasibleError,
    InputError,
    RegmatchError,
    RegmatchWarning,
)
from regmatch_lib.model._draws import Draws
from regmatch_lib.model._market import Market
from regmatch_lib.model._outcome import Outcome, Welfare
from regmatch_lib.model._quotas import Quotas
from regmatch_lib.model._shocks import Logit, NestedLogit

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.model._draws import draw_tables
from regmatch_lib.model._market import (
    arrays_of,
    logit_of,
    pair_table,
    require_logit,
    require_market,
    table_labels,
    tax_array,
    with_provenance,
)
from regmatch_lib.model._outcome import (
    AnyOutcome,
    bounds_of,
    has_perfect_transfers,
    plain_quotas,
    solution_of,
    taxes_of,
    title_of,
    utilities_of,
    welfare_parts,
    welfare_row,
)
from regmatch_lib.model._quotas import as_quotas, quota_arrays
from regmatch_lib.model._shocks import Shocks, described, logit_scales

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
