"""Equilibrium under taxes, and optimal taxes, for markets of types."""

from regmatch_lib.aggregate._equilibrium import equilibrium, optimal_taxes

__all__ = ["equilibrium", "optimal_taxes"]
