"""A residency match over several years: its tables, its preferences in yen, and a synthetic one."""

from regmatch_lib.places import distance_table
from regmatch_lib.residency._bootstrap import PreferenceBootstrap, bootstrap_preferences
from regmatch_lib.residency._data import ResidencyData, ResidencyTruth, ResidencyYear
from regmatch_lib.residency._describe import (
    MatchingPatterns,
    fill_rates,
    matching_patterns,
    residency_characteristics,
    residency_totals,
)
from regmatch_lib.residency._implicit_tax import ImplicitTaxTest, implicit_tax_test
from regmatch_lib.residency._preferences import PreferenceFit, estimate_preferences
from regmatch_lib.residency._read import read_residency_data
from regmatch_lib.residency._salaries import neighbour_instruments
from regmatch_lib.residency._years import PatternChanges, YearlyComparison, compare_years

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.residency._data import require_residency_data
from regmatch_lib.residency._describe import prefecture_totals
from regmatch_lib.residency._preferences import reduced_forms_of, require_preference_fit
from regmatch_lib.residency._salaries import TRAITS, in_words
from regmatch_lib.residency._synthetic import beside_published, synthetic_jrmp

__all__ = [
    "ImplicitTaxTest",
    "MatchingPatterns",
    "PatternChanges",
    "PreferenceBootstrap",
    "PreferenceFit",
    "ResidencyData",
    "ResidencyTruth",
    "ResidencyYear",
    "YearlyComparison",
    "bootstrap_preferences",
    "compare_years",
    "distance_table",
    "estimate_preferences",
    "fill_rates",
    "implicit_tax_test",
    "matching_patterns",
    "neighbour_instruments",
    "read_residency_data",
    "residency_characteristics",
    "residency_totals",
]
