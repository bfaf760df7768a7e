"""The one loop behind deferred acceptance and its flexible form, on numbered proposers and receivers.

Under a regional cap, think of a program's k-th applicant as holding a place that the region ranks by
(k − target, turn). Filling the targets and then taking turns keeps exactly the best places up to the
cap, so a region that overflows gives up its worst place, and nothing else need be reconsidered.
"""

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np

from regmatch_lib.individual._lists import UNLISTED
from regmatch_lib.model._inputs import Array

NOBODY = -1


class Choices(NamedTuple):
    """Entry e offers the receiver `receivers[e]`, who ranks its proposer `ranks[e]`."""

    receivers: Array
    ranks: Array
    entries: Sequence[Iterator[int]]  # for each proposer, those not yet tried, best first


class Proposals:
    """Who holds whom so far. Of two proposers with one rank, the lower number wins.

    `choices` may also give each proposer's (receiver, rank) pairs, best first.
    """

    def __init__(self, choices: Choices | list[Iterator[tuple[int, int]]], capacities: Array) -> None:
        if isinstance(choices, list):
            lists = [np.fromiter(pairs, (np.int32, 2)) for pairs in choices]
            receivers, ranks = np.concatenate([np.zeros((0, 2), np.int32), *lists]).T
            choices = split_choices(receivers, ranks, np.cumsum([0, *map(len, lists)]))
        self._entries, self._count = choices.entries, len(choices.entries)
        # Views give Python integers without the memory and cache misses of a list of them.
        self._offered, self._ranks = choices.receivers.data, choices.ranks.data
        self._capacities = capacities.tolist()
        # The order of proposals cannot change the result, but winners of ties going first saves work.
        self._free = list(reversed(range(self._count)))
        # A bid is rank × count + proposer. Heaps hold them negated, so that the worst is on top.
        self._held: list[list[int]] = [[] for _ in self._capacities]
        self._to_beat = [UNLISTED * self._count if capacity else 0 for capacity in self._capacities]

    def settle(self) -> Array:
        """Propose until nobody is free to, and return each proposer's receiver, or NOBODY."""
        free, count, to_beat = self._free, self._count, self._to_beat
        entries, offered, ranks = self._entries, self._offered, self._ranks
        while free:
            proposer = free.pop()
            for entry in entries[proposer]:
                if (bid := ranks[entry] * count + proposer) < to_beat[offered[entry]]:
                    if (rejected := self._admit(offered[entry], bid)) != NOBODY:
                        free.append(rejected)
                    break
        return self._receivers()

    def rounds(self) -> Iterator[tuple[list[tuple[int, int]], Array]]:
        """The same in simultaneous rounds: each one's proposals, and who is held where after it."""
        while True:
            tried = [(free, next(self._entries[free], None)) for free in sorted(self._free)]
            offers = [(free, self._offered[at], self._ranks[at]) for free, at in tried if at is not None]
            if not offers:
                return
            self._free = []
            for proposer, receiver, rank in offers:
                bid = rank * self._count + proposer
                rejected = self._admit(receiver, bid) if bid < self._to_beat[receiver] else proposer
                if rejected != NOBODY:
                    self._free.append(rejected)
            yield [offer[:2] for offer in offers], self._receivers()

    def _admit(self, receiver: int, bid: int) -> int:
        """Hold a bid, and return whoever has to leave."""
        held, capacity = self._held[receiver], self._capacities[receiver]
        if len(held) == capacity:
            worst = -heapreplace(held, -bid)
            self._to_beat[receiver] = -held[0]
            return worst % self._count
        heappush(held, -bid)
        if len(held) == capacity:
            self._to_beat[receiver] = -held[0]
        return self._make_room(receiver)

    def _make_room(self, receiver: int) -> int:
        return NOBODY

    def _receivers(self) -> Array:
        receivers = np.full(self._count, NOBODY)
        proposers = [-bid % self._count for held in self._held for bid in held]
        receivers[proposers] = np.repeat(np.arange(len(self._held)), list(map(len, self._held)))
        return receivers


class CappedProposals(Proposals):
    """Flexible deferred acceptance. `region`, `targets` and `turns` have one entry a receiver."""

    def __init__(
        self,
        choices: Choices,
        capacities: Array,
        region: Array,
        caps: Array,
        targets: Array,
        turns: Array,
    ) -> None:
        super().__init__(choices, capacities)
        self._region, self._caps = region.tolist(), caps.tolist()
        self._by_turn = np.argsort(turns).tolist()
        self._offsets = (turns - targets * len(turns)).tolist()
        self._places: list[list[int]] = [[] for _ in self._caps]

    def lower_caps(self, caps: Array) -> None:
        """Whoever was rejected is rejected under lower caps too, so `settle` can go on from here."""
        if (caps > self._caps).any():
            raise ValueError("Caps can only fall once proposals have begun.")
        self._caps = caps.tolist()
        for places, cap in zip(self._places, self._caps):
            while len(places) > cap:
                self._free.append(self._give_up(places))

    def _make_room(self, receiver: int) -> int:
        region = self._region[receiver]
        places = self._places[region]
        heappush(places, -(len(self._held[receiver]) * len(self._held) + self._offsets[receiver]))
        return self._give_up(places) if len(places) > self._caps[region] else NOBODY

    def _give_up(self, places: list[int]) -> int:
        receiver = self._by_turn[-heappop(places) % len(self._held)]
        worst = self._to_beat[receiver] = -heappop(self._held[receiver])
        return worst % self._count


def split_choices(receivers: Array, ranks: Array, starts: Array, first: Array | None = None) -> Choices:
    """Choices from lists laid end to end, each read from its start or from its entry in `first`."""
    spans = map(range, (starts[:-1] if first is None else first).tolist(), starts[1:].tolist())
    return Choices(receivers, ranks, list(map(iter, spans)))
