"""The synthetic market that benchmarks and large tests share."""

import numpy as np

import regmatch_lib as rm


def national_inputs(types=78, programs=1025, regions=47, seed=0, *, distance_effect=-2.0, uneven=False):
    """Surplus, applicants, seats and regions, with surplus falling in distance and 1.1 seats a head.

    Programs have 2 to 20 seats, or if `uneven` a lognormal number from 1 to over 100.
    """
    rng = np.random.default_rng(seed)
    centres = rng.uniform(size=(regions, 2)) * [1500, 400]
    size = rng.lognormal(0, 0.7, regions)
    region = np.sort(np.r_[np.arange(regions), rng.choice(regions, programs - regions, p=size / size.sum())])
    sites = centres[region] + rng.normal(0, 20, (programs, 2))
    schools = sites[rng.choice(programs, types)]
    distance = np.linalg.norm(schools[:, None] - sites, axis=2)
    surplus = (
        1.5 + distance_effect * np.log1p(distance / 5) + np.log(size[region]) + rng.normal(0, 1, programs)
    )
    seats = np.ceil(rng.lognormal(1.8, 1, programs)) if uneven else 1.0 * rng.integers(2, 21, programs)
    applicants = rng.uniform(0.7, 1.3, types)
    applicants = np.round(applicants * seats.sum() / 1.1 / applicants.sum())
    return surplus, applicants, seats, [f"region {code}" for code in region]


def rural_floors(market, count=15, rise=0.1):
    """Floors that close `rise` of the vacancies in the `count` regions with the lowest fill rates."""
    matches, seats = rm.equilibrium(market).regional_matches, market.regional_seats
    rural = (matches / seats).nsmallest(count).index
    return (matches + rise * (seats - matches))[rural].to_dict()
