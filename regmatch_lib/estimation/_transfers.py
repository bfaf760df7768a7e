"""Split the surplus between the two sides, and a tax too, when transfers are observed."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import (
    Array,
    Groups,
    Names,
    Numbers,
    PairTable,
    aligned,
    as_vector,
    chosen_names,
    listed,
    positions,
)
from regmatch_lib._core.parallel import single_thread
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, plot_method, plotted
from regmatch_lib.estimation._inference import check_collinearity, estimate_table, root_diagonal
from regmatch_lib.estimation._periods import (
    ByYear,
    Covariate,
    Period,
    data_caveats,
    naming,
    read_periods,
    vector_in,
)
from regmatch_lib.estimation._surplus import SurplusFit, announced, fit_periods
from regmatch_lib.estimation._utilities import (
    SIDES,
    FirstStep,
    Route,
    check_route,
    fit_first_step,
    over_matches,
    two_step_covariance,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


TAX = "tax"


@single_thread()
def fit_transfers(
    matches: ByYear[PairTable],
    applicants: ByYear[Numbers],
    seats: ByYear[Numbers],
    covariates: Mapping[Any, ByYear[Covariate]],
    transfers: ByYear[Numbers],
    *,
    applicant_covariates: Names,
    program_covariates: Names,
    regions: ByYear[Groups] | None = None,
    taxed: Hashable = None,
    first_step: str = "surplus",
    degree: int = 2,
    synthetic: bool = False,
) -> TransferFit:
    """Split the surplus, and a tax, between applicants and programs, using the transfers that they pay.

    Each side's base utility is estimated from Σ_x ω U − ι = X̄β_U − δ_U and Σ_x ω V + ι = X̄β_V − δ_V, where
    ω is each type's share of a program's matches and X̄ the covariates averaged with those shares.

    Parameters
    ----------
    matches, applicants, seats, covariates
        As in `fit_surplus`, for one year or a panel.
    transfers : M numbers, or a dict of them by year
        ι: each program's average transfer to its matches, in units of utility; NaN if unknown.
    applicant_covariates, program_covariates : list of names
        The covariates in each side's base utility. Every covariate must be in one list or both.
    regions : M names, optional
        Each program's region, as in `fit_surplus`.
    taxed : name, optional
        A region with a tax of unknown size, of which the two sides bear δ_U and δ_V.
    first_step : {"surplus", "polynomial"}, default "surplus"
        How U and V are found, as in `estimate_preferences`.
    degree : {1, 2, 3}, default 2
        The degree of the polynomial, if that is the first step.
    synthetic : bool, default False
        Make the results say that the data are made up. Tables taken from synthetic data imply it.

    Returns
    -------
    TransferFit
        See `.table` for each side's coefficients, and `.incidence` for who bears the tax.

    Raises
    ------
    InputError
        If too few programs have a match and a transfer in every year, or covariates are collinear.

    See Also
    --------
    fit_surplus : The joint surplus alone, which needs no transfers.

    Notes
    -----
    Each program gives two moments, averaged over the years. They are weighted by the inverse of their
    covariance: the first step's error, plus the noise of an average over a program's few matches.

    Examples
    --------
    >>> inputs, truth = rm.datasets.synthetic_transfers(sampling=False)
    >>> fit = rm.fit_transfers(**inputs)
    >>> fit.incidence.loc[["applicant_share"], "estimate"].round(2).to_dict()
    {'applicant_share': 0.2}
    """
    check_route(first_step, degree)
    periods = read_periods(matches, applicants, seats, covariates, regions, None, synthetic)
    names = pd.Index(list(covariates), tupleize_cols=False)
    sides = [
        chosen_names("applicant_covariates", "covariate", applicant_covariates, names),
        chosen_names("program_covariates", "covariate", program_covariates, names),
    ]
    if unplaced := [name for name in names if name not in sides[0] + sides[1]]:
        raise InputError(f"{listed(unplaced)} must be in applicant_covariates, program_covariates or both.")
    if TAX in names:
        raise InputError(f"The name {TAX!r} is kept for the tax. Rename that covariate.")
    paid = np.concatenate([_transfers_in(year, transfers, period) for year, period in periods.items()])
    dummies = [] if taxed is None else ["taxed" if year is None else f"taxed_{year}" for year in periods]
    surplus = announced(
        fit_periods(periods if taxed is None else _with_dummies(periods, taxed), [*names, *dummies])
    )
    step = fit_first_step(surplus, Route(first_step, degree, [*names, *dummies], clustered=False))

    samples = surplus._samples
    averages = over_matches(samples, [sample.covariates for sample in samples])
    columns = pd.DataFrame(averages[: len(names)].T, columns=names)
    if taxed is not None:
        columns[TAX], sides = -averages[len(names) :].sum(axis=0), [[*side, TAX] for side in sides]
    counts = np.concatenate([sample.counts[:-1, :-1].sum(axis=0) for sample in samples])
    over_years, note = _averaging(step.clusters, (counts > 0) & np.isfinite(paid), len(periods))
    moments = (step.averages + np.outer([-1, 1], np.nan_to_num(paid))) @ over_years
    designs = [_checked(over_years.T @ columns[own].to_numpy(), own, side) for side, own in zip(SIDES, sides)]
    spread = 1 / (counts @ over_years)
    estimates, covariance = _weighted_fit(moments, designs, _first_step_error(step, over_years), spread)
    pairs = [(side, name) for side, own in zip(SIDES, sides) for name in own]
    labels = pd.MultiIndex.from_tuples(pairs, names=["side", "coefficient"])
    caveats = provenance_of(Provenance(notes=(note, *surplus._concerns)), data_caveats(periods), transfers)
    return TransferFit(
        caveats.carry(pd.Series(estimates, labels, name="estimate")),
        caveats.carry(pd.DataFrame(covariance, labels, labels)),
        surplus,
        caveats,
    )


@dataclass(frozen=True, repr=False, eq=False)
class TransferFit(Result):
    """Each side's estimated base utility, and its part of a tax. `fit_transfers` makes these.

    Rows are (side, coefficient). The coefficient "tax" is what that side bears, averaged over the years.

    Attributes
    ----------
    table : DataFrame
        Estimates in units of utility, with standard errors, 95% intervals and p-values.
    coefficients, std_errors : Series
        The estimates and their standard errors.
    covariance : DataFrame
        The covariance of the estimates.
    incidence : DataFrame or None
        The whole tax, and the applicants' share of it; None if no region was taxed.
    surplus : SurplusFit
        The fit of the surplus net of tax.
    synthetic : bool
        Whether the data are made up.
    notes : tuple of str
        How many programs were left out, and caveats about the data.
    """

    coefficients: pd.Series
    covariance: pd.DataFrame
    surplus: SurplusFit
    _provenance: Provenance

    @property
    @carried
    def std_errors(self) -> pd.Series:
        """The standard error of each coefficient."""
        return root_diagonal(self.covariance)

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Estimates, standard errors, 95% intervals and p-values."""
        return estimate_table(self.coefficients, self.std_errors)

    @property
    @shown
    def incidence(self) -> pd.DataFrame | None:
        """The whole tax and the applicants' share α of it; None if no region was taxed."""
        labels = [(side, TAX) for side in SIDES]
        if labels[0] not in self.coefficients.index:
            return None
        borne = self.coefficients[labels].to_numpy()
        total = borne.sum() or np.nan
        slopes = np.array([[1.0, 1.0], borne[::-1] * [1, -1] / total**2])
        errors = np.sqrt(np.diag(slopes @ self.covariance.loc[labels, labels].to_numpy() @ slopes.T))
        return estimate_table(pd.Series({TAX: borne.sum(), "applicant_share": borne[0] / total}), errors)

    @plot_method
    def plot(self, *, truth: Numbers | None = None, ax: Axes | None = None) -> Axes:
        """Plot both sides' coefficients with their 95% intervals.

        Parameters
        ----------
        truth : Series or dict, optional
            True values to mark, by (side, coefficient).
        """
        return plotted("plot_estimates", self.table, truth=truth, title="Base utilities", ax=ax)

    def _summary(self) -> Summary:
        tables = [table for table in (self.table, self.incidence) if table is not None]
        return Summary("Base utilities by minimum distance on observed transfers", tables, max_rows=40)


# ---- Each program's two moments, and their weights.


def _transfers_in(year: Hashable, transfers: Any, period: Period) -> Array:
    programs = period.frame.programs
    with naming(year):
        own = transfers if year is None else vector_in(year, "transfers", transfers)
        given = aligned("transfers", own, programs, "program", default=np.nan)
        unknown = pd.isna(given)
        return np.where(
            unknown, np.nan, as_vector("transfers", np.where(unknown, 0, given), programs, "program")
        )


def _with_dummies(periods: dict[Hashable, Period], taxed: Hashable) -> dict[Hashable, Period]:
    """A dummy for the taxed region in each year, so that the surplus can take up each year's tax."""
    result = {}
    for own, (year, period) in zip(np.eye(len(periods)), periods.items()):
        positions("taxed", "region", [taxed], period.frame.region_names)
        inside = np.broadcast_to(period.frame.regions == taxed, period.sample.covariates.shape[1:])
        covariates = np.concatenate([period.sample.covariates, own[:, None, None] * inside])
        result[year] = replace(period, sample=replace(period.sample, covariates=covariates))
    return result


def _averaging(clusters: Array, usable: Array, years: int) -> tuple[Array, Note]:
    """The rows × programs matrix that averages over the years, for programs that can be used in all."""
    complete = np.flatnonzero(np.bincount(clusters, usable) == years)
    note = (
        f"{len(complete):,} programs used; {clusters.max() + 1 - len(complete):,} dropped for lacking "
        "a match or a transfer in some year."
    )
    return (clusters[:, None] == complete) / years, Note(note, serious=len(complete) <= int(clusters.max()))


def _checked(design: Array, names: Sequence[Hashable], side: str) -> Array:
    if len(design) <= len(names):
        raise InputError(
            f"Only {len(design)} programs have a match and a transfer in every year, but the {side}' "
            f"{len(names)} coefficients need at least {len(names) + 1}."
        )
    if names:
        check_collinearity(names, design.T @ design, f"in the {side}' moments")
    return design


def _first_step_error(step: FirstStep, over_years: Array) -> Array:
    loadings = np.stack([np.kron(side, over_years) for side in np.eye(2)])
    size = loadings.shape[2]
    return two_step_covariance(step, loadings, np.zeros(loadings.shape[1:]))[-size:, -size:]


def _weighted_fit(
    moments: Array, designs: list[Array], first_error: Array, spread: Array
) -> tuple[Array, Array]:
    """Optimal minimum distance. The noise has variance proportional to `spread`, sized by a first pass."""
    from scipy.linalg import block_diag

    residuals = []
    for target, design in zip(moments / np.sqrt(spread), designs):
        weighted = design / np.sqrt(spread)[:, None]
        left = target - weighted @ np.linalg.lstsq(weighted, target)[0]
        residuals.append(left / np.sqrt(len(left) - design.shape[1]))
    variance = first_error + np.kron(np.inner(residuals, residuals), np.diag(spread))
    # The two sides' moments can sum to an identity, which has no variance at all.
    variance += 1e-6 * np.diag(np.diag(variance))
    design = block_diag(*designs)
    weighted = np.linalg.solve(variance, design)
    covariance = np.linalg.inv(weighted.T @ design)
    return covariance @ weighted.T @ moments.ravel(), covariance
