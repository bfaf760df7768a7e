from regmatch_lib.estimation._calibrate import calibrate_market
from regmatch_lib.estimation._describe import fill_rates, residency_characteristics, residency_totals
from regmatch_lib.estimation._patterns import MatchingPatterns, matching_patterns
from regmatch_lib.estimation._prefectures import distance_table
from regmatch_lib.estimation._residency import ResidencyData, ResidencyTruth, ResidencyYear

__all__ = [
    "MatchingPatterns",
    "ResidencyData",
    "ResidencyTruth",
    "ResidencyYear",
    "calibrate_market",
    "distance_table",
    "fill_rates",
    "matching_patterns",
    "residency_characteristics",
    "residency_totals",
]
