"""Surplus, utilities and transfers from match counts, for any market."""

from regmatch_lib._core import forwarded
from regmatch_lib.estimation._calibration import calibrate_market
from regmatch_lib.estimation._surplus import SurplusFit, fit_surplus
from regmatch_lib.estimation._transfers import TransferFit, fit_transfers

# isort: split
# For the packages above this one, and not for users.
from regmatch_lib.estimation._calibration import distance_effect_for
from regmatch_lib.estimation._criteria import Form, Sample
from regmatch_lib.estimation._inference import (
    LEVEL,
    check_collinearity,
    estimate_table,
    flat_directions,
    involved,
    root_diagonal,
)
from regmatch_lib.estimation._mechanism import MECHANISMS, deferred_matches
from regmatch_lib.estimation._periods import covariate_in_year, read_periods
from regmatch_lib.estimation._surplus import (
    announced,
    findings_of,
    fit_periods,
    form_of,
    layout_of,
    samples_of,
    under_da,
)
from regmatch_lib.estimation._unseen import History, Layout
from regmatch_lib.estimation._utilities import (
    SALARY,
    SIDES,
    SIGNS,
    FirstStep,
    Route,
    check_route,
    fit_first_step,
    over_matches,
    refit_first_step,
    two_step_covariance,
)

__all__ = ["SurplusFit", "TransferFit", "calibrate_market", "fit_surplus", "fit_transfers"]

__getattr__, __dir__ = forwarded(
    globals(),
    residency=[
        "ImplicitTaxTest",
        "MatchingPatterns",
        "PreferenceBootstrap",
        "PreferenceFit",
        "ResidencyData",
        "ResidencyTruth",
        "ResidencyYear",
        "bootstrap_preferences",
        "distance_table",
        "estimate_preferences",
        "fill_rates",
        "implicit_tax_test",
        "matching_patterns",
        "neighbour_instruments",
        "residency_characteristics",
        "residency_totals",
    ],
)
