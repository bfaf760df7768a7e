"""AC, NC, OS and flexible DA among drawn individuals: section 7.2 of Ikegami et al."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regmatch_lib._core.inputs import UNLISTED, Array, as_count, listed, whole_numbers
from regmatch_lib._core.parallel import run_tasks
from regmatch_lib._core.provenance import marked
from regmatch_lib._core.summary import Summarised, Summary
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
from regmatch_lib.individual import NOBODY, Individuals, ValuedMatching, draw_individuals, seats_by_rounds
from regmatch_lib.model import Outcome, arrays_of, utilities_of, welfare_parts

_POLICIES = pd.Index(list(POLICY_NAMES), name="policy")


@dataclass(frozen=True, repr=False, eq=False)
class PolicySimulation(Summarised):
    """AC, NC, OS and flexible DA among drawn people, over replications, in the comparison's unit.

    replications: a row for each replication and policy. FDA's is NaN where no cut meets the floors.
    scan: the matches short of the floors under FDA, by cut (rows, per cent) and replication, as far as the
        first cut that meets them.
    """

    replications: pd.DataFrame
    scan: pd.DataFrame
    _comparison: PolicyComparison

    @property
    def table(self) -> pd.DataFrame:
        """Table 11: means over the replications, with a column for each policy."""
        return self._by_policy("mean")

    @property
    def margins(self) -> pd.DataFrame:
        """Half the width of each mean's 95% interval. NaN with fewer than two replications."""
        return stdtrit(self._by_policy("count") - 1, 0.975) * self._by_policy("sem")

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the table should know, such as that no cut met the floors."""
        notes, least, count = [], self.scan.min(), self.scan.shape[1]
        if failed := (least > 0).sum():
            others = " FDA's column covers only the others." if failed < count else ""
            notes.append(
                f"In {failed:,} of {count:,} replications no cut in the non-rural caps meets the floors: "
                f"the best leaves them {least[least > 0].mean():,.1f} matches short on average.{others}"
            )
        actual, true = (self._comparison.outcomes[name].market.seats for name in ("AC", "NC"))
        if (closed := (actual == 0) & (true > 0)).any():
            notes.append(
                f"FDA takes its lists from AC, where {listed(actual.index[closed])} had no seats. Nobody "
                f"lists those {true[closed].sum():,.0f} true seats, which understates FDA's gain."
            )
        return (*notes, *self._comparison._notes)

    def beside_published(self) -> pd.DataFrame:
        """The table as text, beside the one that Ikegami et al. publish from other data: the real JRMP's."""
        ours, theirs = written(self.table, self.margins), written(published_individual())
        comparison = self._comparison
        return beside(ours, theirs, comparison.synthetic, comparison._scope, f"JRMP {MAIN_YEAR}, {YEN}")

    def _by_policy(self, statistic: str) -> pd.DataFrame:
        table = self.replications.groupby("policy").agg(statistic).reindex(_POLICIES).T
        return marked(table.rename_axis(index=None, columns=None), self._comparison.synthetic)

    def _summary(self) -> Summary:
        title = self._comparison._title(f"Individuals, means of {self.scan.shape[1]:,} replications")
        key = f"{legend(_POLICIES)} ± gives a mean's 95% interval, at the estimated surplus."
        return Summary(title, [written(self.table, self.margins)], [key, *self.notes], max_rows=None)


def simulate_policies(
    comparison: PolicyComparison,
    *,
    replications: int = 20,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> PolicySimulation:
    """Draw people, and match the same ones by DA under AC, NC and OS, and by flexible DA (FDA).

    Each policy's lists come from its aggregate utilities. FDA takes those of AC, the true seats, and the
    smallest whole per cent cut in every non-rural region's cap that meets the floors. Floors that were
    multiples of the AC outcome are here multiples of what DA gives under AC in the same replication.
    """
    require_comparison(comparison)
    require_people(comparison)
    tasks = seeds(seed, REPLICATIONS, as_count("replications", replications, 1))
    run = partial(replicate, comparison.outcomes, comparison._goal)
    results = run_tasks(run, tasks, description="Replications", workers=workers, progress=progress)
    tables = {at: _replication_table(comparison, *result) for at, result in enumerate(results)}
    scan = pd.DataFrame({at: pd.Series(lacking, dtype=float) for at, (_, lacking) in enumerate(results)})
    return PolicySimulation(
        marked(pd.concat(tables, names=["replication"]), comparison.synthetic),
        marked(scan.rename_axis(index="cut (%)", columns="replication"), comparison.synthetic),
        comparison,
    )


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
    sequence = np.random.SeedSequence([as_count("seed", seed, 0), stream])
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
    return seats_by_rounds(people._sample, *utilities_of(outcome), _whole_seats(outcome))


def _whole_seats(outcome: Outcome) -> Array:
    return np.rint(arrays_of(outcome.market).seats).astype(np.int64)


def regional_counts(people: Individuals, partner: Array) -> Array:
    market = people._sample.market
    programs = people._sample.seat_program[partner[partner != NOBODY]]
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
    matchings = {name: people._valued(deferred(people, one), one) for name, one in outcomes.items()}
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
    market = people._sample.market
    seats = market.by_region(market.seats).astype(np.int64)
    caps = (np.where(rural, UNLISTED, seats * (100 - cut) // 100) for cut in range(101))
    lists = people._lists(capped, market.seats)
    lacking = []
    for partner in lists.flexible(caps, _whole_seats(capped)):
        lacking.append((floors - regional_counts(people, partner)).clip(0).sum())
        if not lacking[-1]:
            return people._valued(partner, capped), np.array(lacking)
    return None, np.array(lacking)
