from regmatch_lib.frictions._equilibrium import MatchingOutcome, matching_equilibrium
from regmatch_lib.frictions._frontiers import Frontier
from regmatch_lib.frictions._functions import MatchingFunction
from regmatch_lib.frictions._likelihood import MatchingFit, fit_matching_function
from regmatch_lib.frictions._search import SearchOutcome, search_equilibrium
from regmatch_lib.frictions._wages import WageOutcome, taxes_for_quotas, wage_equilibrium

__all__ = [
    "Frontier",
    "MatchingFit",
    "MatchingFunction",
    "MatchingOutcome",
    "SearchOutcome",
    "WageOutcome",
    "fit_matching_function",
    "matching_equilibrium",
    "search_equilibrium",
    "taxes_for_quotas",
    "wage_equilibrium",
]
