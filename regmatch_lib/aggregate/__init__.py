"""Equilibrium under taxes, and optimal taxes, for markets of types."""

from regmatch_lib.aggregate._equilibrium import equilibrium, optimal_taxes

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.aggregate._feasibility import check_reach, check_totals, reach_constraints, solved_reach
from regmatch_lib.aggregate._logit import solve

__all__ = ["equilibrium", "optimal_taxes"]
