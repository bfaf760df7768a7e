"""AC, NC, OS and flexible DA among drawn individuals: section 7.2 of Ikegami et al."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regmatch_lib._core.inputs import UNLISTED, Array, Seed, as_count, listed, whole_numbers, whole_seed
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, plotted
from regmatch_lib.comparison._aggregate import Goal, PolicyComparison, require_comparison
from regmatch_lib.comparison._money import YEN
from regmatch_lib.comparison._tables import (
    MAIN_YEAR,
    POLICY_NAMES,
    beside,
    legend,
    published_individual,
    written,
)
from regmatch_lib.individual import (
    NOBODY,
    Individuals,
    ValuedMatching,
    draw_individuals,
    sample_of,
    seat_lists,
    seats_by_rounds,
    valued,
)
from regmatch_lib.model import Outcome, arrays_of, utilities_of, welfare_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POLICIES = pd.Index(list(POLICY_NAMES), name="policy")


def simulate_policies(
    comparison: PolicyComparison,
    *,
    replications: int = 20,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> PolicySimulation:
    """Draw people, and match the same ones under AC, NC, OS and flexible deferred acceptance (FDA).

    Under AC, NC and OS, deferred acceptance (DA) runs on lists from that policy's aggregate utilities. FDA
    takes the lists of AC, the true seats, and the smallest whole per cent cut in every non-rural region's cap
    that meets the floors. Floors that were multiples of the AC outcome are here multiples of what DA gives
    under AC in the same replication.

    Parameters
    ----------
    comparison : PolicyComparison
        From `compare_policies`, or one year of `compare_years`.
    replications : int, default 20
        How many times to draw the people.
    seed : int, Generator or None, default 0
        A whole number gives the same draws each time, whatever `workers` is. None gives fresh ones.
    workers : int, optional
        How many processes to use; -1 is every core. By default one, or as in `joblib.parallel_config`.
    progress : bool, default True
        Show a progress bar once the work has taken a second.

    Returns
    -------
    PolicySimulation
        See `.table`, `.margins` and `.plot()`.

    Raises
    ------
    InputError
        If the applicants or seats are not whole numbers.

    See Also
    --------
    safe_subsidies : Subsidies high enough that drawn people seldom miss a floor.
    policy_intervals : The variation that comes from the error of the estimates.

    Examples
    --------
    >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
    >>> rm.simulate_policies(comparison, replications=3).table.loc["match rate"].round(2).to_dict()
    {'AC': 0.74, 'NC': 0.88, 'OS': 0.94, 'FDA': 0.76}
    """
    require_comparison(comparison)
    require_people(comparison)
    tasks = seeds(whole_seed(seed), REPLICATIONS, as_count("replications", replications, 1))
    run = partial(replicate, comparison.outcomes, comparison._goal)
    results = run_tasks(run, tasks, description="Replications", workers=workers, progress=progress)
    tables = {at: _replication_table(comparison, *result) for at, result in enumerate(results)}
    scan = pd.DataFrame({at: pd.Series(lacking, dtype=float) for at, (_, lacking) in enumerate(results)})
    provenance = Provenance(notes=_notes(comparison, scan)) | provenance_of(comparison)
    return PolicySimulation(
        provenance.mark(pd.concat(tables, names=["replication"])),
        provenance.mark(scan.rename_axis(index="cut (%)", columns="replication")),
        comparison,
        provenance,
    )


@dataclass(frozen=True, repr=False, eq=False)
class PolicySimulation(Result):
    """AC, NC, OS and flexible DA among drawn people, over replications, in the comparison's unit.

    Attributes
    ----------
    table : DataFrame
        Table 11 of Ikegami et al.: means over the replications, with a column for each policy.
    margins : DataFrame
        Half the width of each mean's 95% interval. NaN with fewer than two replications.
    replications : DataFrame
        A row for each replication and policy. FDA's is NaN where no cut meets the floors, and `notes`
        then says how often.
    scan : DataFrame
        The matches short of the floors under FDA, by cut (rows, per cent) and replication (columns), as far
        as the first cut that meets them.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    replications: pd.DataFrame
    scan: pd.DataFrame
    _comparison: PolicyComparison
    _provenance: Provenance

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Table 11: means over the replications, with a column for each policy."""
        return self._by_policy("mean")

    @property
    @shown
    def margins(self) -> pd.DataFrame:
        """Half the width of each mean's 95% interval. NaN with fewer than two replications."""
        return stdtrit(self._by_policy("count") - 1, 0.975) * self._by_policy("sem")

    @carried
    def beside_published(self) -> pd.DataFrame:
        """Set `table`, with its margins, beside Table 11 of Ikegami et al.

        Returns
        -------
        DataFrame
            Text, with each half under a heading that names its source. The published half is from other
            data, the real JRMP's, so the two need not agree.

        Examples
        --------
        >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
        >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
        >>> comparison.simulate(replications=2).beside_published().loc["algorithm"].tolist()
        ['DA', 'DA', 'DA', 'FDA', 'DA', 'DA', 'DA', 'FDA']
        """
        ours, theirs = written(self.table, self.margins), written(published_individual())
        comparison = self._comparison
        return beside(ours, theirs, comparison.synthetic, comparison._scope, f"JRMP {MAIN_YEAR}, {YEN}")

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw what flexible DA leaves short of the floors as the caps are cut, one line a replication.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        Axes
            The Matplotlib axes drawn on.

        See Also
        --------
        regmatch_lib.display.plot_cut_scan : The same picture, described in full.

        Examples
        --------
        >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
        >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
        >>> ax = comparison.simulate(replications=3).plot()
        """
        return plotted("plot_cut_scan", self, ax=ax)

    def _by_policy(self, statistic: str) -> pd.DataFrame:
        table = self.replications.groupby("policy").agg(statistic).reindex(_POLICIES).T
        return table.rename_axis(index=None, columns=None)

    def _summary(self) -> Summary:
        title = self._comparison._title(f"Individuals, means of {self.scan.shape[1]:,} replications")
        key = f"{legend(_POLICIES)} ± gives a mean's 95% interval, at the estimated surplus."
        return Summary(title, [written(self.table, self.margins)], [key], max_rows=None)


def comparison_of(simulation: PolicySimulation) -> PolicyComparison:
    return simulation._comparison


def _notes(comparison: PolicyComparison, scan: pd.DataFrame) -> tuple[str, ...]:
    """What a reader of FDA's column should know, such as that no cut met the floors."""
    notes, least, count = [], scan.min(), scan.shape[1]
    if failed := (least > 0).sum():
        others = " FDA's column covers only the others." if failed < count else ""
        notes.append(
            f"In {failed:,} of {count:,} replications no cut in the non-rural caps meets the floors: "
            f"the best leaves them {least[least > 0].mean():,.1f} matches short on average.{others}"
        )
    actual, true = (comparison.outcomes[name].market.seats for name in ("AC", "NC"))
    if (closed := (actual == 0) & (true > 0)).any():
        notes.append(
            f"FDA takes its lists from AC, where {listed(actual.index[closed])} had no seats. Nobody "
            f"lists those {true[closed].sum():,.0f} true seats, which understates FDA's gain."
        )
    return tuple(notes)


def _replication_table(
    comparison: PolicyComparison, results: dict[str, tuple[Array, Array]], lacking: Array
) -> pd.DataFrame:
    goal, money = comparison._goal, comparison._money
    applicants = comparison.outcomes["AC"].market.applicants.sum()
    floors, under_caps = goal.whole_floors(results["AC"][0]), results["AC"][1].sum(axis=0)
    rows = {}
    for name, (matches, welfare) in results.items():
        rows[name] = {
            "match rate": matches.sum() / max(applicants, 1),
            **money.welfare(*welfare.sum(axis=0)),
            **money.total("gain over AC", *welfare.sum(axis=0) - under_caps),
            "floors missed": (matches < floors).sum(),
            "matches short of floors": (floors - matches).clip(0).sum(),
            "urban matches": matches[goal.urban].sum(),
            "rural matches": matches[goal.rural].sum(),
            "urban programs' welfare": money.programs * welfare[:-1, 1][goal.urban].sum(),
            "rural programs' welfare": money.programs * welfare[:-1, 1][goal.rural].sum(),
            "cut in non-rural caps (%)": len(lacking) - 1 if name == "FDA" else np.nan,
        }
    return pd.DataFrame.from_dict(rows, "index", dtype=float).reindex(_POLICIES)


# ---- One draw of individuals, matched under each policy. Every policy meets the same people.


# Each use of a seed has a stream of its own, so a check never meets the people that the search saw.
REPLICATIONS, SEARCH, CHECK = range(3)


def seeds(seed: int, stream: int, count: int) -> list[int]:
    """Plain numbers, because a SeedSequence changes when it is used and would not draw its people again."""
    sequence = np.random.SeedSequence([seed, stream])
    return sequence.generate_state(count, np.uint64).tolist()


def require_people(comparison: PolicyComparison) -> None:
    capped, free = comparison.outcomes["AC"].market, comparison.outcomes["NC"].market
    advice = (
        " To simulate individuals, count people: scale and round the masses, then compare policies again."
    )
    whole_numbers("applicants", capped.applicants, capped.types, "applicant type", advice=advice)
    for name, market in (("seats", capped), ("true_seats", free)):
        whole_numbers(name, market.seats, market.programs, "program", advice=advice)


def deferred(people: Individuals, outcome: Outcome) -> Array:
    """Each applicant's seat under DA, with the outcome's utilities and seats."""
    return seats_by_rounds(sample_of(people), *utilities_of(outcome), _whole_seats(outcome))


def _whole_seats(outcome: Outcome) -> Array:
    return np.rint(arrays_of(outcome.market).seats).astype(np.int64)


def regional_counts(people: Individuals, partner: Array) -> Array:
    market = sample_of(people).market
    programs = sample_of(people).seat_program[partner[partner != NOBODY]]
    return np.bincount(market.region[programs], minlength=market.region_count)


def counts_under(outcomes: Sequence[Outcome], drawn_from: Outcome, seed: int) -> Array:
    """Outcomes × Z: the matches that DA gives each region."""
    people = draw_individuals(drawn_from.market, seed=seed)
    return np.array([regional_counts(people, deferred(people, outcome)) for outcome in outcomes])


def replicate(
    outcomes: dict[str, Outcome], goal: Goal, seed: int
) -> tuple[dict[str, tuple[Array, Array]], Array]:
    """Each policy's matches (Z) and welfare ((Z + 1) × 3), and the matches short at each cut tried.

    "FDA" is left out if no cut meets the floors.
    """
    people = draw_individuals(outcomes["NC"].market, seed=seed)
    matchings = {name: valued(people, deferred(people, one), one) for name, one in outcomes.items()}
    floors = goal.whole_floors(matchings["AC"].regional_matches.to_numpy())
    flexible, lacking = smallest_cut(people, outcomes["AC"], goal.rural, floors)
    if flexible is not None:
        matchings["FDA"] = flexible
    results = {
        name: (one.regional_matches.to_numpy(), welfare_parts(one.welfare)) for name, one in matchings.items()
    }
    return results, lacking


def smallest_cut(
    people: Individuals, capped: Outcome, rural: Array, floors: Array
) -> tuple[ValuedMatching | None, Array]:
    """Flexible DA on the true seats, with non-rural caps cut by 0%, 1%, ... until the floors hold."""
    market = sample_of(people).market
    seats = market.by_region(market.seats).astype(np.int64)
    caps = (np.where(rural, UNLISTED, seats * (100 - cut) // 100) for cut in range(101))
    lists = seat_lists(people, capped, market.seats)
    lacking = []
    for partner in lists.flexible(caps, _whole_seats(capped)):
        lacking.append((floors - regional_counts(people, partner)).clip(0).sum())
        if not lacking[-1]:
            return valued(people, partner, capped), np.array(lacking)
    return None, np.array(lacking)
