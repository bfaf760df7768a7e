"""Deferred acceptance, and Kamada and Kojima's flexible form of it for regional caps."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from regmatch_lib.individual._caps import Regions, as_regions, as_targets, as_turns
from regmatch_lib.individual._head_start import first_open_entries
from regmatch_lib.individual._lists import Preferences, as_preferences
from regmatch_lib.individual._matching import Matching
from regmatch_lib.individual._proposals import NOBODY, CappedProposals, Proposals, split_choices
from regmatch_lib.individual._stability import faults
from regmatch_lib.model._errors import ConvergenceError, InputError
from regmatch_lib.model._inputs import Array


def deferred_acceptance(
    applicant_lists: Any,
    program_lists: Any,
    capacities: Any,
    *,
    proposing: Literal["applicants", "programs"] = "applicants",
    regions: Any = None,
    seed: Any = 0,
) -> Matching:
    """Gale and Shapley's stable matching, the best one for the `proposing` side.

    applicant_lists: {applicant: [programs, best first]}. Names are anything hashable, a set inside a
        list is a tie, and a pair can match only if each lists the other.
    program_lists: {program: [applicants, best first]}.
        Either may instead hold scores, higher being better and NaN or -inf unacceptable: a DataFrame
        of applicants (rows) by programs (columns) for either side, or {owner: {name: score}}.
    capacities: {program: seats}, or one number for all.
    regions: {program: region}, used only to count matches by region.
    seed: for the lotteries that break ties, one over programs and one over applicants.
    """
    if proposing not in ("applicants", "programs"):
        raise InputError(f"proposing is {proposing!r}, but must be 'applicants' or 'programs'.")
    preferences = as_preferences(applicant_lists, program_lists, capacities)
    run = _Run(preferences.without_ties(seed), as_regions(regions, None, preferences.programs), proposing)
    return run.matching(f"Deferred acceptance, {proposing} proposing", preferences)


def flexible_deferred_acceptance(
    applicant_lists: Any,
    program_lists: Any,
    capacities: Any,
    regions: Any,
    caps: Any,
    targets: Any = None,
    *,
    order: Any = None,
    seed: Any = 0,
) -> Matching:
    """Flexible deferred acceptance (FDA): a weakly stable matching within regional caps.

    Applicants propose. In each region, every program keeps its best proposers up to its target; then the
    programs take turns to keep one more, within their capacities, until the region reaches its cap.

    regions: {program: region}. caps: {region: most matches}; a region left out has no cap.
    targets: {program: target}, 0 for a program left out. A region's targets add up to at most its cap.
        By default each cap is shared in proportion to capacity, rounded by largest remainders.
    order: every program, in the order of their turns; by default that of `program_lists`.
    The other arguments are as in `deferred_acceptance`.
    """
    preferences = as_preferences(applicant_lists, program_lists, capacities)
    capped = as_regions(regions, caps, preferences.programs)
    shares = as_targets(targets, capped, preferences.capacities, preferences.programs)
    turns = as_turns(order, preferences.programs)
    run = _Run(preferences.without_ties(seed), capped, "applicants", shares, turns)
    return run.matching("Flexible deferred acceptance", preferences)


@dataclass(frozen=True, eq=False)
class _Run:
    """All that the algorithm needs, kept so that a result can replay it."""

    strict: Preferences
    regions: Regions
    proposing: str
    targets: Array | None = None
    turns: Array | None = None

    def matching(self, title: str, given: Preferences) -> Matching:
        proposals, owners = self._start(skip_ahead=True)
        applicants, programs = self._pairs(owners, proposals.settle())
        partner = np.full(len(given.applicants), NOBODY)
        partner[applicants] = programs
        for reason, (culprits, _) in faults(self.strict, partner, self.regions).items():
            if len(culprits):
                raise ConvergenceError(f"{title} ended with {len(culprits):,} unstable pairs ({reason}).")
        return Matching(title, given, self.regions, partner, self.targets, self.replay)

    def replay(self) -> pd.DataFrame:
        proposals, owners = self._start(skip_ahead=False)
        step = 1 if self.proposing == "applicants" else -1
        rows = []
        before: set[tuple[int, ...]] = set()
        for number, (offers, receivers) in enumerate(proposals.rounds(), start=1):
            held = set(zip(*(side.tolist() for side in self._pairs(owners, receivers))))
            pairs = [(int(owners[proposer]), receiver)[::step] for proposer, receiver in offers]
            rows += [(number, *pair, "held" if pair in held else "rejected") for pair in pairs]
            rows += [(number, *pair, "displaced") for pair in sorted(before - held)]
            before = held
        table = pd.DataFrame(rows, columns=["round", "applicant", "program", "event"])
        return table.assign(
            applicant=self.strict.applicants[table["applicant"].to_numpy(int)],
            program=self.strict.programs[table["program"].to_numpy(int)],
        )

    def _start(self, *, skip_ahead: bool) -> tuple[Proposals, Array]:
        """Proposals not yet begun, and the applicant or program behind each proposer."""
        strict = self.strict
        if self.proposing == "programs":
            lists = strict.program_lists
            ranks = strict.applicant_lists.rank_of(lists.choice, lists.owner)
            choices = split_choices(lists.choice, ranks, lists.starts)
            # Each seat proposes, and a program's seats work down one shared list.
            owners = np.repeat(
                np.arange(lists.owner_count), np.minimum(strict.capacities, np.diff(lists.starts))
            )
            by_seat = choices._replace(entries=[choices.entries[owner] for owner in owners.tolist()])
            return Proposals(by_seat, np.ones(lists.choice_count, int)), owners
        lists = strict.applicant_lists
        first = first_open_entries(strict, self.regions, self.targets, self.turns) if skip_ahead else None
        choices = split_choices(lists.choice, strict.priority, lists.starts, first)
        owners = np.arange(lists.owner_count)
        if self.targets is None or self.turns is None:
            return Proposals(choices, strict.capacities), owners
        code, caps = self.regions.code, self.regions.caps
        return CappedProposals(choices, strict.capacities, code, caps, self.targets, self.turns), owners

    def _pairs(self, owners: Array, receivers: Array) -> tuple[Array, Array]:
        """The matched applicants and their programs."""
        held = receivers != NOBODY
        if self.proposing == "programs":
            return receivers[held], owners[held]
        return owners[held], receivers[held]
