"""The one record of what each policy comes to, by draw and region. Results and briefs are views of it.

Three engines write it: the aggregate model (one draw), people drawn from that model, and rank lists.
Shapes use R draws, Z regions and F floors.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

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
    flexible: dict[int, Tally] = field(
        default_factory=dict
    )  # FDA at each cut in per cent, where all are tried
    whole: bool = False  # whether each draw's floors are rounded up

    @property
    def draws(self) -> int:
        return len(self.policies["AC"]["matches"])

    @property
    def floors(self) -> Array:
        """F: the floors that mean matches must reach."""
        return self.question.goal.floors(self.matches("AC"))

    @property
    def rural_floors(self) -> pd.Series:
        goal = self.question.goal
        return pd.Series(self.floors, goal.names, name="floor")[goal.floored]

    @property
    def floors_by_draw(self) -> Array:
        return self.question.goal.floors(self.policies["AC"]["matches"], whole=self.whole)

    def matches(self, policy: str) -> Array:
        return self.policies[policy].mean("matches")

    def short(self, policy: str) -> Array:
        """What the mean matches lack of each floor."""
        return shortfalls(self.question.goal.pooled(self.matches(policy)), self.floors)

    def slack(self, tally: Tally) -> Array:
        """R × rural floors: the matches less each draw's own floors."""
        goal = self.question.goal
        return (goal.pooled(tally["matches"]) - self.floors_by_draw)[:, goal.floored]

    def change(self, first: str, second: str) -> Array:
        """(Z + 1) × 3: the mean welfare under one policy less that under another."""
        return self.policies[first].mean("welfare") - self.policies[second].mean("welfare")

    def regions(self, policies: Iterable[str]) -> pd.DataFrame:
        """One row a region: its seats, its floor and each policy's mean matches, NaN if it has no answer."""
        question = self.question
        columns = {
            "actual seats": question.by_region(question.seats),
            "true seats": question.by_region(question.true_seats),
            "floor": self.rural_floors.reindex(question.goal.regions).to_numpy(),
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
