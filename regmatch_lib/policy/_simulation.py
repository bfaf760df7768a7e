"""AC, NC, OS and flexible DA among drawn individuals: section 7.2 of Ikegami et al."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regmatch_lib._parallel import run_tasks
from regmatch_lib.estimation._residency import marked
from regmatch_lib.model._inputs import Array, as_count, listed
from regmatch_lib.model._summary import Summarised, Summary
from regmatch_lib.policy._comparison import PolicyComparison, require_comparison
from regmatch_lib.policy._money import YEN
from regmatch_lib.policy._published import MAIN_YEAR, published_individual
from regmatch_lib.policy._replication import REPLICATIONS, replicate, require_people, seeds
from regmatch_lib.policy._written import POLICY_NAMES, beside, legend, written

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
