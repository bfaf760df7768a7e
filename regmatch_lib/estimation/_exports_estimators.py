from regmatch_lib.estimation._surplus import fit_surplus
from regmatch_lib.estimation._surplus_fit import SurplusFit

__all__ = ["SurplusFit", "fit_surplus"]
