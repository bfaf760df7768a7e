"""Outside options so low that they mean "must be placed".

Beside −1e15 a surplus has no digits left. So the linear program gets a milder option in its place. If
everybody who has one is then placed, the matching is also the best under the true, lower options.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from regmatch_lib._core.inputs import Array
from regmatch_lib._core.lp import Sample

# In spreads of the surplus: a gap this wide between outside options is narrowed, to each width in turn.
_WIDE = 1e5
_WIDTHS = 64.0 ** np.arange(1, 7)


@dataclass(frozen=True, eq=False)
class Eased:
    """A sample whose very low outside options lie in tiers `width` apart."""

    sample: Sample
    raised: Array  # I + J: whose option is milder than the true one
    width: float
    rises: Array  # by tier, after a 0 for the ordinary options

    def restored(self, values: Array) -> Array:
        """A guess of payoffs or taxes under the true options: each follows the tier that it is near."""
        tiers, last = np.rint(np.abs(values) / self.width), len(self.rises) - 1
        # A tax that keeps an applicant and a seat apart makes up for the options of both.
        first, second = (np.clip(tiers - beyond, 0, last).astype(int) for beyond in (0, last))
        return values + np.sign(values) * (self.rises[first] + self.rises[second])


def outside_options(sample: Sample) -> Array:
    """The applicants', then the seats'."""
    return np.concatenate([sample.applicant_shocks[:, -1], sample.seat_shocks[:, -1]])


def with_outside_options(sample: Sample, options: Array) -> Sample:
    tastes, needs = sample.applicant_shocks.copy(), sample.seat_shocks.copy()
    tastes[:, -1], needs[:, -1] = np.split(options, [len(tastes)])
    return replace(sample, applicant_shocks=tastes, seat_shocks=needs)


def eased(sample: Sample) -> Iterator[Eased]:
    """Ever less mild versions of the sample, and last the sample itself if its options are finite."""
    options = outside_options(sample)
    finite = np.isfinite(options)
    levels = np.unique(np.append(options[finite & (options < 0)], 0.0))[::-1]
    tops = np.append(0.0, levels[1:][-np.diff(levels) > _WIDE * sample.spread])
    tier = np.searchsorted(-tops[1:], -options, side="right")
    for width in _WIDTHS * sample.spread if len(tops) > 1 or not finite.all() else ():
        mild = np.maximum(tops, -width * np.arange(len(tops)))
        milder = np.where(mild[tier] > tops[tier], options - tops[tier] + mild[tier], options)
        lowest = milder.min(where=finite, initial=0.0)
        milder[~finite] = lowest - width
        rises = mild - tops if finite.all() else np.append(mild - tops, 2 * (mild - tops)[-1])
        yield Eased(with_outside_options(sample, milder), milder > options, width, rises)
    if finite.all():
        yield Eased(sample, ~finite, np.inf, np.zeros(1))
