"""AC, NC, OS and flexible DA among drawn individuals: section 7.2 of Ikegami et al."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import UNLISTED, Array, Seed, as_count, listed, whole_numbers, whole_seed
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, number, plotted
from regmatch_lib.comparison._aggregate import Goal, PolicyComparison, require_comparison
from regmatch_lib.comparison._money import YEN
from regmatch_lib.comparison._people import deferred, whole_seats
from regmatch_lib.comparison._tables import (
    MAIN_YEAR,
    POLICY_NAMES,
    beside,
    displayed,
    legend,
    published_individual,
    with_spans,
    written,
)
from regmatch_lib.individual import (
    NOBODY,
    Individuals,
    draw_individuals,
    sample_of,
    seat_lists,
    valued,
)
from regmatch_lib.model import Outcome, welfare_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POLICIES = pd.Index(list(POLICY_NAMES), name="policy")
_CUTS = pd.RangeIndex(101, name="cut (%)")
_CUT, _GAIN = "cut in non-rural caps (%)", ["gain over AC (low)", "gain over AC (high)"]
_SHORT = "matches short on average"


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
    takes the lists of AC, the true seats, and a whole per cent cut in every non-rural region's cap. Floors
    that were multiples of the AC outcome are here multiples of what DA gives under AC in the same
    replication.

    FDA comes in two forms. Like OS, it can be one rule for every draw: the smallest cut that meets each
    floor on average. Or, as in the paper, each draw gets the smallest cut that meets its own floors.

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
        See `.at_cut().table` for FDA at `.common_cut`, and `.table` for the paper's form.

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
    return _simulation(comparison, Draw(*map(np.array, zip(*results))))


@dataclass(frozen=True, repr=False, eq=False)
class PolicySimulation(Result):
    """AC, NC, OS and flexible DA among drawn people, over replications, in the comparison's unit.

    Attributes
    ----------
    table : DataFrame
        Table 11 of Ikegami et al.: means over the replications, with a column for each policy. FDA takes
        each replication's own cut; `at_cut` gives it one cut for all.
    margins : DataFrame
        Half the width of each mean's 95% interval. NaN with fewer than two replications.
    replications : DataFrame
        A row for each replication and policy. FDA's is NaN where no cut meets the floors, and `notes`
        then says how often.
    scan : DataFrame
        The matches short of the floors under FDA, by cut (rows, per cent) and replication (columns), as far
        as the first cut that meets them.
    common_cut : int or None
        The smallest cut, in per cent, at which each region's mean matches reach its mean floor. None if no
        cut is enough.
    cuts : DataFrame
        FDA at every cut: its mean gain over AC, that mean's margin, and the matches short on average.
    synthetic : bool
        Whether the data are made up, which the tables and figures then say.
    notes : tuple of str
        What a reader should know about the data or the method, such as a pseudo-count.
    """

    replications: pd.DataFrame
    scan: pd.DataFrame
    _comparison: PolicyComparison
    _provenance: Provenance
    _draws: Draw
    _one_cut: bool = False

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

    @cached_property
    def common_cut(self) -> int | None:
        """The smallest cut, in per cent, that meets every floor on average; None if none does."""
        cut = int(_first_cut(_slack(self._comparison._goal, self._draws).sum(axis=0)))
        return cut if cut in _CUTS else None

    @property
    def cuts(self) -> pd.DataFrame:
        """FDA at every cut. The gain is over AC, and its margin is half the width of a 95% interval."""
        draws, goal, money = self._draws, self._comparison._goal, self._comparison._money
        change = (draws.flexible_welfare - draws.welfare[:, :1]).sum(axis=2)
        # FDA raises no revenue, so its gain is one figure and not a range.
        gains = pd.DataFrame(change[..., :2] @ [money.applicants, money.programs], columns=_CUTS)
        columns = {
            "gain over AC": gains.mean(),
            "margin": stdtrit(len(gains) - 1, 0.975) * gains.sem(),
            _SHORT: (-_slack(goal, draws).mean(axis=0)).clip(0).sum(axis=1) + 0.0,
        }
        return provenance_of(self._comparison).mark(pd.DataFrame(columns))

    def at_cut(self, cut: int | None = None) -> PolicySimulation:
        """Give the same replications with one cut for FDA in all of them, as OS has one set of subsidies.

        Parameters
        ----------
        cut : int, optional
            Per cent of the true seats, from 0 to 100. By default `common_cut`; if there is none, FDA's
            column is NaN. To check a cut on fresh people, pass it to a simulation with another seed.

        Returns
        -------
        PolicySimulation
            Its `margins` hold for that cut. They leave out the doubt about which cut is the smallest that
            would do, which its `notes` measure.

        Examples
        --------
        >>> market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
        >>> comparison = rm.compare_policies(market, true_seats=[100, 60], rural=["north"])
        >>> table = comparison.simulate(replications=3).at_cut(40).table
        >>> float(table.loc["cut in non-rural caps (%)", "FDA"])
        40.0
        """
        if cut is None:
            chosen, notes = self.common_cut, self._on_common_cut()
        elif (chosen := as_count("cut", cut, 0)) in _CUTS:
            notes = [f"Flexible DA cuts every non-rural cap by {chosen}% in every replication."]
        else:
            raise InputError(f"cut is {cut}, but must be a per cent from 0 to 100.")
        caveats = Provenance(notes=(*notes, *_on_closed_programs(self._comparison)))
        caveats |= provenance_of(self._comparison)
        table = _replications(self._comparison, self._draws, [chosen] * len(self._draws.matches))
        return replace(self, replications=caveats.mark(table), _provenance=caveats, _one_cut=True)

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

    def _on_common_cut(self) -> list[str]:
        """What the common cut is, and how far other draws could move it."""
        cuts, cut, slack = self.cuts, self.common_cut, _slack(self._comparison._goal, self._draws)
        if cut is None:
            return [
                "No one cut in the non-rural caps meets the floors on average: the best leaves them "
                f"{number(cuts[_SHORT].min())} matches short."
            ]
        notes = [f"Flexible DA meets every floor on average with one cut of {cut}% in the non-rural caps."]
        if (count := len(slack)) > 1:
            chosen = _first_cut(np.tensordot(resamples(count), slack, 1))
            low, high = np.quantile(chosen, [0.025, 0.975], method="nearest")
            gains = cuts["gain over AC"].loc[low:high]
            reach = f"{low}% to {high}%" if high in _CUTS else f"{min(low, 100)}% or more, or none at all"
            notes.append(
                f"Its ± holds for that cut, which was chosen on the same draws. Resampling them gives cuts "
                f"of {reach}, with gains from {number(gains.min())} to {number(gains.max())}."
            )
        return notes

    def _summary(self) -> Summary:
        title = self._comparison._title(f"Individuals, means of {self.scan.shape[1]:,} replications")
        key = f"{legend(_POLICIES)} ± gives a mean's 95% interval, at the estimated surplus."
        key += " A range also spans both rates of money."
        whole = written(self.table, self.margins)
        if self._one_cut:
            return Summary(title, [displayed(whole)], [key], max_rows=None)
        common = self.at_cut()
        lead = with_spans(common.table.loc[[*_GAIN, _CUT]], common.margins).drop(columns="AC")
        floors = self._comparison._goal.whole_floors(self._draws.matches[:, :1])
        short = (floors - self._draws.matches).mean(axis=0).clip(0).sum(axis=1)
        lead.loc[_SHORT] = [*map(number, short[1:]), "" if self.common_cut is None else "0"]
        tables = [
            displayed(lead).rename_axis(columns="One rule for every draw"),
            displayed(whole).rename_axis(columns="With the cut found anew in each draw"),
        ]
        return Summary(title, tables, [*self._on_common_cut(), key], max_rows=None)


def comparison_of(simulation: PolicySimulation) -> PolicyComparison:
    return simulation._comparison


def trade_of(simulation: PolicySimulation) -> Trade:
    """Gains are utility at the mean of the two sides' rates, so that a transfer between them is no gain."""
    draws, goal = simulation._draws, simulation._comparison._goal
    rate = simulation._comparison._money.shared
    fixed, flexible = (rate * one.sum(axis=(2, 3)) for one in (draws.welfare, draws.flexible_welfare))
    subsidised = (draws.matches[:, 2] - goal.whole_floors(draws.matches[:, 0]))[:, goal.rural]
    gains = flexible - fixed[:, :1]
    return Trade(_CUTS.to_numpy(), _slack(goal, draws), gains, subsidised, fixed[:, 2] - fixed[:, 0])


def _simulation(comparison: PolicyComparison, draws: Draw) -> PolicySimulation:
    """The paper's search: each replication stops at the first cut that meets its own floors."""
    slack = _slack(comparison._goal, draws)
    own = _first_cut(slack)
    lacking = (-slack).clip(0).sum(axis=2)
    scan = pd.DataFrame({at: pd.Series(lacking[at, : cut + 1], dtype=float) for at, cut in enumerate(own)})
    provenance = Provenance(notes=(*_on_failures(scan), *_on_closed_programs(comparison)))
    provenance |= provenance_of(comparison)
    return PolicySimulation(
        provenance.mark(_replications(comparison, draws, [cut if cut in _CUTS else None for cut in own])),
        provenance.mark(scan.rename_axis(index=_CUTS.name, columns="replication")),
        comparison,
        provenance,
        draws,
    )


def _slack(goal: Goal, draws: Draw) -> Array:
    """Replications × cuts × rural regions: FDA's matches less the floors."""
    return (draws.flexible_matches - goal.whole_floors(draws.matches[:, :1]))[..., goal.rural]


def _first_cut(slack: Array) -> Array:
    """From (..., cuts, regions), the first cut at which no region is short; 101 if there is none."""
    met = (slack >= 0).all(axis=-1)
    return np.where(met.any(axis=-1), met.argmax(axis=-1), len(_CUTS))


def _on_failures(scan: pd.DataFrame) -> list[str]:
    notes, least, count = [], scan.min(), scan.shape[1]
    if failed := (least > 0).sum():
        others = " Flexible DA's column covers only the others." if failed < count else ""
        notes.append(
            f"In {failed:,} of {count:,} replications no cut in the non-rural caps meets the floors: "
            f"the best leaves them {least[least > 0].mean():,.1f} matches short on average.{others}"
        )
    return notes


def _on_closed_programs(comparison: PolicyComparison) -> list[str]:
    notes = []
    actual, true = (comparison.outcomes[name].market.seats for name in ("AC", "NC"))
    if (closed := (actual == 0) & (true > 0)).any():
        notes.append(
            f"Flexible DA takes its lists from seat cuts, where {listed(actual.index[closed])} had no seats. "
            f"Nobody lists those {true[closed].sum():,.0f} true seats, which understates its gain."
        )
    return notes


def _replications(comparison: PolicyComparison, draws: Draw, cuts: Sequence[int | None]) -> pd.DataFrame:
    tables = {
        at: _replication_table(comparison, Draw(*draw), cut)
        for at, (*draw, cut) in enumerate(zip(*draws, cuts))
    }
    return pd.concat(tables, names=["replication"])


def _replication_table(comparison: PolicyComparison, draw: Draw, cut: int | None) -> pd.DataFrame:
    results = dict(zip(comparison.outcomes, zip(draw.matches, draw.welfare)))
    if cut is not None:
        results["FDA"] = draw.flexible_matches[cut], draw.flexible_welfare[cut]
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
            _CUT: cut if name == "FDA" else np.nan,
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


def regional_counts(people: Individuals, partner: Array) -> Array:
    market = sample_of(people).market
    programs = sample_of(people).seat_program[partner[partner != NOBODY]]
    return np.bincount(market.region[programs], minlength=market.region_count)


def counts_under(outcomes: Sequence[Outcome], drawn_from: Outcome, seed: int) -> Array:
    """Outcomes × Z: the matches that DA gives each region."""
    people = draw_individuals(drawn_from.market, seed=seed)
    return np.array([regional_counts(people, deferred(people, outcome)) for outcome in outcomes])


class Draw(NamedTuple):
    """What one draw of people gives. Stacked, each has the replications as a further, first axis."""

    matches: Array  # AC, NC and OS × Z
    welfare: Array  # the same × (Z + 1) × 3
    flexible_matches: Array  # cuts × Z
    flexible_welfare: Array  # cuts × (Z + 1) × 3


def replicate(outcomes: dict[str, Outcome], goal: Goal, seed: int) -> Draw:
    people = draw_individuals(outcomes["NC"].market, seed=seed)
    fixed = [_measured(people, deferred(people, one), one) for one in outcomes.values()]
    flexible = _every_cut(people, outcomes["AC"], goal.rural)
    return Draw(*map(np.array, (*zip(*fixed), *zip(*flexible))))


def _measured(people: Individuals, partner: Array, outcome: Outcome) -> tuple[Array, Array]:
    return regional_counts(people, partner), welfare_parts(valued(people, partner, outcome).welfare)


def _every_cut(people: Individuals, capped: Outcome, rural: Array) -> list[tuple[Array, Array]]:
    """Flexible DA on the true seats, with non-rural caps cut by 0%, 1%, ... 100%, in one run.

    The common cut is not known until every draw is in, and going on costs less than drawing people again.
    """
    market = sample_of(people).market
    seats = market.by_region(market.seats).astype(np.int64)
    caps = (np.where(rural, UNLISTED, seats * (100 - cut) // 100) for cut in _CUTS)
    results: list[tuple[Array, Array]] = []
    before = np.empty(0)
    for partner in seat_lists(people, capped, market.seats).flexible(caps, whole_seats(capped)):
        same = results and np.array_equal(partner, before)
        results.append(results[-1] if same else _measured(people, partner, capped))
        before = partner
    return results


# ---- Flexible DA against subsidies, at cuts that make the contest fair, with the doubt about the cut itself.


RESAMPLES = 400
SUBSIDIES, NO_CUT, AS_SHORT, NEVER_SHORT = "subsidies", "no cut", "as short", "met on average"


class Trade(NamedTuple):
    """R draws of people, C rising cuts and Z rural regions. Slack is matches less floors."""

    cuts: Array  # C, per cent, from 0
    slack: Array  # R × C × Z
    gains: Array  # R × C, over seat cuts
    subsidised_slack: Array  # R × Z
    subsidised_gains: Array  # R


def shortfall(slack: Array) -> Array:
    """The matches that a draw lacks, over all its regions."""
    return (-slack).clip(0).sum(axis=-1)


def resamples(count: int) -> Array:
    """How often each resample takes each draw. The seed is fixed, so that every reading is the same."""
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES).astype(float)


def readings(trade: Trade) -> pd.DataFrame:
    """Subsidies, and flexible DA at three cuts. A reading that no cut reaches is left out.

    The cuts are none; the first that leaves a draw no shorter than subsidies do; and the first that meets
    every floor on average. Each resample of the draws chooses its own cut, so the 95% ranges hold that doubt.
    """
    count = len(trade.gains)
    weights = np.vstack([np.ones(count), resamples(count)])
    short, allowed = weights @ shortfall(trade.slack), weights @ shortfall(trade.subsidised_slack)
    gains, rival = weights @ trade.gains / count, weights @ trade.subsidised_gains / count
    enough = {
        NO_CUT: np.ones(short.shape, bool),
        AS_SHORT: short <= allowed[:, None] + 1e-9,
        NEVER_SHORT: (np.tensordot(weights, trade.slack, 1) >= -1e-9).all(axis=-1),
    }
    rows = {SUBSIDIES: {"short": allowed[0] / count, **_ranged("gain", rival, count)}}
    for name, met in enough.items():
        at, found = met.argmax(axis=1), met.any(axis=1)
        if found[0]:
            gain = np.where(found, gains[np.arange(len(at)), at], -np.inf)
            rows[name] = {
                "short": short[0, at[0]] / count,
                **_ranged("gain", gain, count),
                **_ranged("lead", gain - rival, count),
                **_ranged("cut", np.where(found, trade.cuts[at], np.inf), count),
            }
    return pd.DataFrame.from_dict(rows, "index")


def _ranged(name: str, values: Array, count: int) -> dict[str, float]:
    """The first value is the draws' own, and the rest are the resamples'."""
    low, high = np.quantile(values[1:], [0.025, 0.975], method="nearest") if count > 1 else (np.nan, np.nan)
    return {name: values[0], f"{name} low": low, f"{name} high": high}
