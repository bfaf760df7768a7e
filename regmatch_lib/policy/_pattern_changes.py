"""How a change of policy moves who matches with whom: Tables 9 and 10 of Ikegami et al."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from regmatch_lib.estimation._patterns import COVARIATES, pattern_rows, regress_patterns
from regmatch_lib.estimation._periods import choice
from regmatch_lib.estimation._residency import ResidencyData, marked
from regmatch_lib.model._outcome import Outcome
from regmatch_lib.model._summary import Summarised, Summary, titled
from regmatch_lib.policy._published import PATTERN_OUTCOMES, published_patterns
from regmatch_lib.policy._written import beside

_CHANGES = (("NC", "AC"), ("OS", "NC"))
# Two equilibria that agree this closely differ only by the solver's rounding.
_UNMOVED = 1e-7


@dataclass(frozen=True, repr=False, eq=False)
class PatternChanges(Summarised):
    """Tests of whether a change of policy moves who matches with whom (Tables 9 and 10).

    `table` has a row for each change of policy, covariate and outcome, with these columns.

    first, second: the coefficient under the policy named first, and second.
    difference, std_error, p_value: from regressing each unit's change in the outcome on the covariates.
    p_value_unpaired: from the two regressions taken as independent, though they share their units.
    """

    side: str
    table: pd.DataFrame
    synthetic: bool

    def beside_published(self) -> pd.DataFrame:
        """The signs, beside those that Ikegami et al. publish from other data: the real JRMP's."""
        return beside(self._signs(), published_patterns(self.side), self.synthetic)

    def _signs(self) -> pd.DataFrame:
        rows: dict[tuple[str, str], dict[str, str]] = {}
        for (change, covariate, outcome), row in zip(self.table.index, self.table.itertuples()):
            sign = ">" if row.difference > 0 else "<" if row.difference < 0 else "="
            stars = "*" * sum(row.p_value < level for level in (0.1, 0.05, 0.01))
            rows.setdefault((change, covariate), {})[outcome] = (
                "" if np.isnan(row.difference) else sign + stars
            )
        index = pd.MultiIndex.from_tuples(list(rows), names=["change", "covariate"])
        return pd.DataFrame(list(rows.values()), index).fillna("")

    def _summary(self) -> Summary:
        key = (
            "> means a larger coefficient under the policy named first. Tests are paired and clustered by "
            f"{self.side[:-1]}, and take the fitted surplus as given. * p < 0.1, ** p < 0.05, *** p < 0.01."
        )
        title = titled(f"Changes in the matching patterns of {self.side}", self.synthetic)
        return Summary(title, [self._signs()], [key])


def pattern_changes(
    data: ResidencyData, outcomes: Mapping[Any, Mapping[str, Outcome]], side: str
) -> PatternChanges:
    """`outcomes` holds each year's equilibrium under each policy."""
    side = choice("side", side, list(PATTERN_OUTCOMES))
    parts: dict[str, list[pd.DataFrame]] = {}
    for year, policies in outcomes.items():
        observed = data.year(year)
        for name, outcome in policies.items():
            parts.setdefault(name, []).append(
                pattern_rows(observed, side, outcome.matches, outcome.market.seats)
            )
    # Observed salaries say nothing about those that another policy would bring.
    kept = [*PATTERN_OUTCOMES[side], *COVARIATES[side]]
    rows = {name: pd.concat(years).filter(kept) for name, years in parts.items()}
    fits = {name: regress_patterns(table, side) for name, table in rows.items()}
    tests = {
        f"{first} vs {second}": _tests(
            fits[first], fits[second], _changes(rows[first], rows[second], side), side
        )
        for first, second in _CHANGES
    }
    table = pd.concat(tests, names=["change"]).swaplevel("outcome", "covariate")
    return PatternChanges(side, marked(table, data.synthetic), data.synthetic)


def _changes(first: pd.DataFrame, second: pd.DataFrame, side: str) -> pd.DataFrame:
    """The covariates, and each unit's change in those outcomes that move at all."""
    outcomes = first.filter(PATTERN_OUTCOMES[side])
    change = outcomes - second[outcomes.columns]
    moved = change.abs().max() > _UNMOVED * outcomes.abs().max()
    return change.loc[:, moved].join(first.filter(COVARIATES[side]))


def _tests(first: pd.DataFrame, second: pd.DataFrame, changes: pd.DataFrame, side: str) -> pd.DataFrame:
    second = second.reindex(first.index)
    paired = pd.DataFrame({"estimate": 0.0, "std_error": 0.0, "p_value": 1.0}, first.index)
    moved = first.index.get_level_values("outcome").isin(changes.columns)
    if moved.any():
        paired[moved] = regress_patterns(changes, side).reindex(first.index)[paired.columns][moved]
    apart = (first["estimate"] - second["estimate"]).abs() / np.hypot(first["std_error"], second["std_error"])
    levels = pd.DataFrame({"first": first["estimate"], "second": second["estimate"]})
    return levels.join(paired.rename(columns={"estimate": "difference"})).assign(
        p_value_unpaired=2 * ndtr(-apart)
    )
