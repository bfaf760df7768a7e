"""Surplus, utilities and their value in yen, from match counts and salaries."""

from regmatch_lib.estimation._bootstrap import PreferenceBootstrap, bootstrap_preferences
from regmatch_lib.estimation._calibrate import calibrate_market
from regmatch_lib.estimation._describe import fill_rates, residency_characteristics, residency_totals
from regmatch_lib.estimation._implicit_tax import ImplicitTaxTest, implicit_tax_test
from regmatch_lib.estimation._instruments import neighbour_instruments
from regmatch_lib.estimation._patterns import MatchingPatterns, matching_patterns
from regmatch_lib.estimation._prefectures import distance_table
from regmatch_lib.estimation._preference_fit import PreferenceFit
from regmatch_lib.estimation._preferences import estimate_preferences
from regmatch_lib.estimation._residency import ResidencyData, ResidencyYear
from regmatch_lib.estimation._surplus import fit_surplus
from regmatch_lib.estimation._surplus_fit import SurplusFit
from regmatch_lib.estimation._transfers import TransferFit, fit_transfers
from regmatch_lib.estimation._truth import ResidencyTruth

__all__ = [
    "ImplicitTaxTest",
    "MatchingPatterns",
    "PreferenceBootstrap",
    "PreferenceFit",
    "ResidencyData",
    "ResidencyTruth",
    "ResidencyYear",
    "SurplusFit",
    "TransferFit",
    "bootstrap_preferences",
    "calibrate_market",
    "distance_table",
    "estimate_preferences",
    "fill_rates",
    "fit_surplus",
    "fit_transfers",
    "implicit_tax_test",
    "matching_patterns",
    "neighbour_instruments",
    "residency_characteristics",
    "residency_totals",
]
