"""The one record of what each policy comes to, by draw and region. Results and briefs are views of it.

Three engines write it: the aggregate model (one draw), people drawn from that model, and rank lists.
Shapes use R draws and Z regions.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regmatch_lib._core.inputs import Array
from regmatch_lib._core.provenance import Note
from regmatch_lib.comparison._question import Question, shortfalls

POLICIES = ("AC", "NC", "OS", "FDA")
Measures = Mapping[str, Any]  # what one policy comes to in one draw


class Tally(dict[str, Array]):
    """One policy's measures, each with the draws as its first axis.

    Every engine gives "matches" (R × Z). Those that value welfare give "welfare" (R × (Z + 1) × 3, for
    applicants' and programs' utility, and revenue). Rank lists count who is better and worse off instead.
    """

    @classmethod
    def of(cls, draws: Iterable[Measures]) -> Tally:
        rows = list(draws)
        return cls({name: np.array([row[name] for row in rows]) for name in rows[0]})

    def mean(self, measure: str) -> Array:
        return self[measure].mean(axis=0)


def tallied(draws: Sequence[Mapping[Any, Measures]]) -> dict[Any, Tally]:
    """Each policy's tally, from each draw's policies."""
    return {policy: Tally.of(draw[policy] for draw in draws) for policy in draws[0]}


@dataclass(frozen=True, eq=False)
class Record:
    """Every policy meets the same draws of people."""

    question: Question
    subsidies: Array  # Z, in utility, under OS
    policies: dict[str, Tally]
    flexible: dict[float, Tally] = field(default_factory=dict)  # FDA at each cut tried, in per cent
    whole: bool = False  # whether each draw's floors are rounded up

    @property
    def draws(self) -> int:
        return len(self.policies["AC"]["matches"])

    @property
    def floors(self) -> Array:
        """Z: the floors that mean matches must reach."""
        return self.question.goal.floors(self.matches("AC"))

    @property
    def floors_by_draw(self) -> Array:
        return self.question.goal.floors(self.policies["AC"]["matches"], whole=self.whole)

    def matches(self, policy: str) -> Array:
        return self.policies[policy].mean("matches")

    def short(self, policy: str) -> Array:
        """What the mean matches lack of each floor."""
        return shortfalls(self.matches(policy), self.floors)

    def slack(self, tally: Tally) -> Array:
        """R × floors: the matches less each draw's own floors."""
        return (tally["matches"] - self.floors_by_draw)[:, self.question.goal.rural]

    def change(self, first: str, second: str) -> Array:
        """(Z + 1) × 3: the mean welfare under one policy less that under another."""
        return self.policies[first].mean("welfare") - self.policies[second].mean("welfare")

    def gains(self, tally: Tally) -> Array:
        """R: the gain over the seat cuts, in welfare at the mean rate of money, or else in people placed."""
        capped = self.policies["AC"]
        if "welfare" not in tally:
            return (tally["matches"] - capped["matches"]).sum(axis=1)
        return self.question.money.shared * (tally["welfare"] - capped["welfare"]).sum(axis=(1, 2))

    def regions(self, policies: Iterable[str]) -> pd.DataFrame:
        """One row a region: its seats, its floor and each policy's mean matches, NaN if it has no answer."""
        question = self.question
        columns = {
            "actual seats": question.by_region(question.seats),
            "true seats": question.by_region(question.true_seats),
            "floor": np.where(question.goal.rural, self.floors, np.nan),
            **{
                f"matches {name}": self.matches(name) if name in self.policies else np.nan
                for name in policies
            },
        }
        return pd.DataFrame(columns, question.goal.regions)

    @property
    def notes(self) -> list[Note]:
        """Why the policies may not rank as a reader expects."""
        if np.array_equal(self.question.seats, self.question.true_seats):
            text = "The true seats are the actual seats, so seat cuts and no caps are the same policy."
        elif self.short("AC").any():
            text = "Seat cuts miss these floors, so the other policies meet a harder goal and may rank below."
        else:
            return []
        return [Note(text, serious=False)]


def by_policy(replications: pd.DataFrame, statistic: str) -> pd.DataFrame:
    """A column for each policy, from a row for each policy and draw."""
    table = replications.groupby("policy").agg(statistic).reindex(list(POLICIES))
    return table.T.rename_axis(index=None, columns=None)


def margin(count: Any, standard_error: Any) -> Any:
    """Half the width of a mean's 95% interval."""
    return stdtrit(count - 1, 0.975) * standard_error


def margins(replications: pd.DataFrame) -> pd.DataFrame:
    return margin(by_policy(replications, "count"), by_policy(replications, "sem"))


def resamples(count: int) -> Array:
    """How often each of 400 resamples takes each draw. The seed is fixed, so every reading is the same."""
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), 400).astype(float)


# ---- Flexible DA against subsidies, at cuts that make the contest fair, with the doubt about the cut itself.


SUBSIDIES, NO_CUT, AS_SHORT, NEVER_SHORT = "subsidies", "no cut", "as short", "met on average"


class Trade(NamedTuple):
    """R draws of people, C rising cuts and Z rural regions. Slack is matches less floors."""

    cuts: Array  # C, per cent, from 0
    slack: Array  # R × C × Z
    gains: Array  # R × C, over seat cuts
    subsidised_slack: Array  # R × Z
    subsidised_gains: Array  # R


def trade_of(record: Record) -> Trade:
    cuts, subsidised = sorted(record.flexible), record.policies["OS"]
    slack, gains = (
        np.stack([read(record.flexible[cut]) for cut in cuts], axis=1)
        for read in (record.slack, record.gains)
    )
    return Trade(np.array(cuts), slack, gains, record.slack(subsidised), record.gains(subsidised))


def shortfall(slack: Array) -> Array:
    """The matches that a draw lacks, over all its regions."""
    return (-slack).clip(0).sum(axis=-1)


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
