"""AC, NC, OS and flexible DA among drawn individuals: section 7.2 of Ikegami et al."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regmatch_lib._core.errors import InputError
from regmatch_lib._core.inputs import UNLISTED, Array, Seed, as_count, listed, whole_numbers, whole_seed
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import Note, Provenance, carried, provenance_of, shown
from regmatch_lib._core.summary import Result, Summary, number, plot_method, plotted
from regmatch_lib.comparison._aggregate import PolicyComparison, require_comparison, with_floors
from regmatch_lib.comparison._money import YEN
from regmatch_lib.comparison._people import deferred, measured, regional_counts, whole_seats
from regmatch_lib.comparison._question import FloorRule, caps_are_today
from regmatch_lib.comparison._record import (
    POLICIES,
    Measures,
    Record,
    by_policy,
    margin,
    margins,
    tallied,
)
from regmatch_lib.comparison._tables import (
    MAIN_YEAR,
    beside,
    displayed,
    legend,
    published_individual,
    with_spans,
    written,
)
from regmatch_lib.individual import (
    Individuals,
    draw_individuals,
    sample_of,
    seat_lists,
)
from regmatch_lib.model import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POLICIES = pd.Index(POLICIES, name="policy")
_CUTS = pd.RangeIndex(101, name="cut (%)")
_CUT, _GAIN = "cut in non-rural caps (%)", ["gain over AC (low)", "gain over AC (high)"]
_SHORT = "matches short on average"
_TODAY = Note("Flexible DA caps each region at the seats that it has today, and seeks no cut.", serious=False)
_BORROWED = Note(
    "Flexible DA keeps the rank lists of the seat cuts, so its gain is partly theirs.",
    "For a fair contest, give caps='today'.",
    serious=False,
)


def simulate_policies(
    comparison: PolicyComparison,
    *,
    floors: FloorRule = None,
    caps: str | None = None,
    replications: int = 20,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> PolicySimulation:
    """Draw people, and match the same ones under AC, NC, OS and flexible deferred acceptance (FDA).

    Under AC, NC and OS, deferred acceptance (DA) runs on lists from that policy's aggregate utilities. Floors
    that were multiples of the AC outcome are here multiples of what DA gives under AC in the same
    replication.

    With `caps="today"`, FDA caps each region at the seats that it has today, and takes the lists of NC, whose
    seats it shares. That is the fair contest, and the one that briefs quote.

    The paper's rule cuts every non-rural region's cap by a whole per cent: in each draw, the least that meets
    its floors. It takes the lists of AC, so its gain also holds whatever those lists gain by themselves.

    Parameters
    ----------
    comparison : PolicyComparison
        From `compare_policies`, or one year of `compare_years`.
    floors : "total", float, dict or Series, optional
        Other floors than the comparison's, as in `compare_policies`. The subsidies are then found anew.
    caps : {"today", "cut"}, optional
        FDA's rule: today's seats, or by default the paper's cut.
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
        See `.table`. Under the paper's rule, `.at_cut()` gives every draw one cut.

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
    today = caps_are_today(caps)
    if floors is not None:
        comparison = with_floors(comparison, floors)
    tasks = seeds(whole_seed(seed), REPLICATIONS, as_count("replications", replications, 1))
    run = partial(replicate, comparison.outcomes, comparison._goal.rural)
    results = run_tasks(run, tasks, description="Replications", workers=workers, progress=progress)
    policies, flexible = map(tallied, zip(*results))
    question = replace(comparison._record.question, caps_today=today)
    return _simulation(comparison, Record(question, comparison._record.subsidies, policies, flexible, True))


@dataclass(frozen=True, repr=False, eq=False)
class PolicySimulation(Result):
    """AC, NC, OS and flexible DA among drawn people, over replications, in the comparison's unit.

    Attributes
    ----------
    table : DataFrame
        Table 11 of Ikegami et al.: means over the replications, with a column for each policy. Under the
        paper's rule FDA takes each replication's own cut. `scan`, `cuts` and `at_cut` always follow it.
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
    _record: Record  # whose FDA is at today's caps, whichever rule the tables follow
    _one_cut: bool = False

    @property
    @shown
    def table(self) -> pd.DataFrame:
        """Table 11: means over the replications, with a column for each policy."""
        return by_policy(self.replications, "mean")

    @property
    @shown
    def margins(self) -> pd.DataFrame:
        """Half the width of each mean's 95% interval. NaN with fewer than two replications."""
        return margins(self.replications)

    @cached_property
    def common_cut(self) -> int | None:
        """The smallest cut, in per cent, that meets every floor on average; None if none does."""
        cut = int(_first_cut(_slack(self._record).sum(axis=0)))
        return cut if cut in _CUTS else None

    @property
    def cuts(self) -> pd.DataFrame:
        """FDA at every cut. The gain is over AC, and its margin is half the width of a 95% interval."""
        record, money = self._record, self._record.question.money
        welfare = np.stack([tally["welfare"] for tally in record.flexible.values()], axis=1)
        change = (welfare - record.policies["AC"]["welfare"][:, None]).sum(axis=2)
        # FDA raises no revenue, so its gain is one figure and not a range.
        gains = pd.DataFrame(change[..., :2] @ [money.applicants, money.programs], columns=_CUTS)
        columns = {
            "gain over AC": gains.mean(),
            "margin": margin(len(gains), gains.sem()),
            _SHORT: (-_slack(record).mean(axis=0)).clip(0).sum(axis=1) + 0.0,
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
        caveats = Provenance(
            notes=(*(Note(one, serious=False) for one in notes), *_on_borrowed_lists(self._comparison))
        )
        caveats |= provenance_of(self._comparison)
        table = _replications(self._comparison, self._record, [chosen] * self._record.draws)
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
        ours, theirs = self._written, written(published_individual())
        comparison = self._comparison
        return beside(ours, theirs, comparison.synthetic, comparison._scope, f"JRMP {MAIN_YEAR}, {YEN}")

    @plot_method
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw what flexible DA leaves short of the floors as the caps are cut, one line a replication."""
        return plotted("plot_cut_scan", self, ax=ax)

    @property
    def _written(self) -> pd.DataFrame:
        return written(self.table, self.margins, self._record.question.caps_today and not self._one_cut)

    def _on_common_cut(self) -> list[str]:
        """What the common cut is, and how far other draws could move it."""
        cuts, cut, slack = self.cuts, self.common_cut, _slack(self._record)
        if cut is None:
            return [
                "No one cut in the non-rural caps meets the floors on average: the best leaves them "
                f"{number(cuts[_SHORT].min())} matches short."
            ]
        notes = [f"Flexible DA meets every floor on average with one cut of {cut}% in the non-rural caps."]
        if (count := len(slack)) > 1:
            chosen = _first_cut(np.tensordot(_resamples(count), slack, 1))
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
        whole = self._written
        if self._one_cut or self._record.question.caps_today:
            return Summary(title, [displayed(whole)], [key], max_rows=None)
        common = self.at_cut()
        lead = with_spans(common.table.loc[[*_GAIN, _CUT]], common.margins).drop(columns="AC")
        slack = (self._record.slack(self._record.policies[name]).mean(axis=0) for name in ("NC", "OS"))
        short = [(-one).clip(0).sum() for one in slack]
        lead.loc[_SHORT] = [*map(number, short), "" if self.common_cut is None else "0"]
        tables = [
            displayed(lead).rename_axis(columns="One rule for every draw"),
            displayed(whole).rename_axis(columns="With the cut found anew in each draw"),
        ]
        return Summary(title, tables, [*self._on_common_cut(), key], max_rows=None)


def comparison_of(simulation: PolicySimulation) -> PolicyComparison:
    return simulation._comparison


def _simulation(comparison: PolicyComparison, record: Record) -> PolicySimulation:
    """The paper's search: each replication stops at the first cut that meets its own floors."""
    slack = _slack(record)
    own = _first_cut(slack)
    lacking = (-slack).clip(0).sum(axis=2)
    scan = pd.DataFrame({at: pd.Series(lacking[at, : cut + 1], dtype=float) for at, cut in enumerate(own)})
    if record.question.caps_today:
        notes, cuts = [_TODAY], None
    else:
        notes = [*_on_failures(scan), *_on_borrowed_lists(comparison)]
        cuts = [cut if cut in _CUTS else None for cut in own]
    provenance = Provenance(notes=tuple(notes)) | provenance_of(comparison)
    return PolicySimulation(
        provenance.mark(_replications(comparison, record, cuts)),
        provenance.mark(scan.rename_axis(index=_CUTS.name, columns="replication")),
        comparison,
        provenance,
        record,
    )


def _slack(record: Record) -> Array:
    """Replications × cuts × rural regions: FDA's matches less the floors."""
    return np.stack([record.slack(tally) for tally in record.flexible.values()], axis=1)


def _resamples(count: int) -> Array:
    """How often each of 400 resamples takes each draw. The seed is fixed, so every reading is the same."""
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), 400).astype(float)


def _first_cut(slack: Array) -> Array:
    """From (..., cuts, regions), the first cut at which no region is short; 101 if there is none."""
    met = (slack >= 0).all(axis=-1)
    return np.where(met.any(axis=-1), met.argmax(axis=-1), len(_CUTS))


def _on_failures(scan: pd.DataFrame) -> list[Note]:
    least, count = scan.min(), scan.shape[1]
    if not (failed := (least > 0).sum()):
        return []
    others = " Flexible DA's column covers only the others." if failed < count else ""
    statement = (
        f"In {failed:,} of {count:,} replications no cut in the non-rural caps meets the floors: "
        f"the best leaves them {least[least > 0].mean():,.1f} matches short on average.{others}"
    )
    return [Note(statement, serious=True)]


def _on_borrowed_lists(comparison: PolicyComparison) -> list[Note]:
    actual, true = (comparison.outcomes[name].market.seats for name in ("AC", "NC"))
    if not (closed := (actual == 0) & (true > 0)).any():
        return [_BORROWED]
    statement = (
        f"Flexible DA takes its lists from seat cuts, where {listed(actual.index[closed])} had no seats. "
        f"Nobody lists those {true[closed].sum():,.0f} true seats, which understates its gain."
    )
    return [_BORROWED, Note(statement, serious=True)]


def _replications(
    comparison: PolicyComparison, record: Record, cuts: Sequence[int | None] | None
) -> pd.DataFrame:
    """FDA is at each draw's cut, with no answer where that is None. With no `cuts`, it has today's caps."""
    applicants, tables = comparison.outcomes["AC"].market.applicants.sum(), {}
    for draw in range(record.draws):
        policies, cut = dict(record.policies), None if cuts is None else cuts[draw]
        if cut is not None:
            policies["FDA"] = record.flexible[cut]
        elif cuts is not None:
            del policies["FDA"]
        tables[draw] = _replication(replace(record, policies=policies), applicants, draw, cut)
    return pd.concat(tables, names=["replication"])


def _replication(record: Record, applicants: float, draw: int, cut: int | None) -> pd.DataFrame:
    goal, money, floors = record.question.goal, record.question.money, record.floors_by_draw[draw]
    under_caps, rows = record.policies["AC"]["welfare"][draw].sum(axis=0), {}
    for name, tally in record.policies.items():
        matches, welfare = tally["matches"][draw], tally["welfare"][draw]
        rows[name] = {
            "match rate": matches.sum() / max(applicants, 1),
            **money.welfare(*welfare.sum(axis=0)),
            **money.total("gain over AC", *welfare.sum(axis=0) - under_caps),
            "floors missed": (goal.pooled(matches) < floors).sum(),
            "matches short of floors": (floors - goal.pooled(matches)).clip(0).sum(),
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


def counts_under(outcomes: Sequence[Outcome], drawn_from: Outcome, seed: int) -> Array:
    """Outcomes × Z: the matches that DA gives each region."""
    people = draw_individuals(drawn_from.market, seed=seed)
    return np.array([regional_counts(people, deferred(people, outcome)) for outcome in outcomes])


def replicate(
    outcomes: dict[str, Outcome], rural: Array, seed: int
) -> tuple[dict[str, Measures], dict[int, Measures]]:
    people = draw_individuals(outcomes["NC"].market, seed=seed)
    fixed = {name: measured(people, deferred(people, one), one) for name, one in outcomes.items()}
    fixed["FDA"] = _at_todays_caps(people, outcomes["AC"], outcomes["NC"])
    return fixed, dict(enumerate(_every_cut(people, outcomes["AC"], rural)))


def _at_todays_caps(people: Individuals, capped: Outcome, free: Outcome) -> Measures:
    """The lists are those of no caps, so caps that never bind give exactly that policy."""
    market, today = sample_of(people).market, whole_seats(capped)
    caps = market.by_region(today).astype(np.int64)
    return measured(people, next(seat_lists(people, free, market.seats).flexible([caps], today)), free)


def _every_cut(people: Individuals, capped: Outcome, rural: Array) -> list[Measures]:
    """Flexible DA on the true seats, with non-rural caps cut by 0%, 1%, ... 100%, in one run.

    The common cut is not known until every draw is in, and going on costs less than drawing people again.
    """
    market = sample_of(people).market
    seats = market.by_region(market.seats).astype(np.int64)
    caps = (np.where(rural, UNLISTED, seats * (100 - cut) // 100) for cut in _CUTS)
    results: list[Measures] = []
    before = np.empty(0)
    for partner in seat_lists(people, capped, market.seats).flexible(caps, whole_seats(capped)):
        same = results and np.array_equal(partner, before)
        results.append(results[-1] if same else measured(people, partner, capped))
        before = partner
    return results
