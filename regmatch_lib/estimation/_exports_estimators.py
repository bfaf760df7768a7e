from regmatch_lib.estimation._bootstrap import PreferenceBootstrap, bootstrap_preferences
from regmatch_lib.estimation._implicit_tax import ImplicitTaxTest, implicit_tax_test
from regmatch_lib.estimation._instruments import neighbour_instruments
from regmatch_lib.estimation._preference_fit import PreferenceFit
from regmatch_lib.estimation._preferences import estimate_preferences
from regmatch_lib.estimation._surplus import fit_surplus
from regmatch_lib.estimation._surplus_fit import SurplusFit
from regmatch_lib.estimation._transfers import TransferFit, fit_transfers

__all__ = [
    "ImplicitTaxTest",
    "PreferenceBootstrap",
    "PreferenceFit",
    "SurplusFit",
    "TransferFit",
    "bootstrap_preferences",
    "estimate_preferences",
    "fit_surplus",
    "fit_transfers",
    "implicit_tax_test",
    "neighbour_instruments",
]
