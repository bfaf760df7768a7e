"""Small random markets, and the definitions written out naively to test against."""

from itertools import product

import numpy as np


def random_lists(seed, applicants=6, programs=3, listed=0.85, most_seats=3):
    """Strict lists that may be empty or one-sided, and capacities that may be zero."""
    random = np.random.default_rng(seed)
    doctors, hospitals = [f"d{n}" for n in range(applicants)], [f"h{n}" for n in range(programs)]

    def lists(owners, names):
        return {
            owner: [names[at] for at in random.permutation(len(names)) if random.random() < listed]
            for owner in owners
        }

    capacities = dict(zip(hospitals, random.integers(0, most_seats + 1, programs).tolist()))
    return lists(doctors, hospitals), lists(hospitals, doctors), capacities


def random_caps(seed, capacities):
    """Two regions, their caps, and targets within them."""
    random = np.random.default_rng([seed, 1])
    regions = {program: place % 2 for place, program in enumerate(capacities)}
    targets = {program: int(random.integers(seats + 1)) for program, seats in capacities.items()}
    caps = {
        region: sum(targets[program] for program in regions if regions[program] == region)
        + int(random.integers(3))
        for region in (0, 1)
    }
    return regions, caps, targets


def place(ranking, name):
    return len(ranking) if name is None else ranking.index(name)


def held_at_the_end(result):
    last = result.rounds.drop_duplicates(["applicant", "program"], keep="last").query("event == 'held'")
    return dict.fromkeys(result.assignment) | dict(zip(last["applicant"], last["program"]))


def every_matching(applicant_lists, program_lists, capacities):
    options = [
        [None, *(program for program in listed if applicant in program_lists[program])]
        for applicant, listed in applicant_lists.items()
    ]
    for choice in product(*options):
        if all(choice.count(program) <= seats for program, seats in capacities.items()):
            yield dict(zip(applicant_lists, choice))


def naive_blocks(assignment, applicant_lists, program_lists, capacities, regions=None, caps=None):
    blocks = set()
    for applicant, listed in applicant_lists.items():
        for program in listed[: place(listed, assignment[applicant])]:
            ranking = program_lists[program]
            if applicant not in ranking:
                continue
            held = [other for other in assignment if assignment[other] == program]
            full = caps and caps[regions[program]] == sum(
                regions.get(taken) == regions[program] for taken in assignment.values()
            )
            envy = any(ranking.index(applicant) < ranking.index(other) for other in held)
            if envy or (len(held) < capacities[program] and not full):
                blocks.add((applicant, program))
    return blocks


def naive_flexible(applicant_lists, program_lists, capacities, regions, caps, targets, order):
    """Kamada and Kojima's steps, word for word: the region reconsiders everybody at each proposal."""
    remaining = {applicant: list(listed) for applicant, listed in applicant_lists.items()}
    held = dict.fromkeys(applicant_lists)
    while free := [applicant for applicant in held if held[applicant] is None and remaining[applicant]]:
        held[free[0]] = remaining[free[0]].pop(0)
        region = regions[held[free[0]]]
        members = [program for program in order if regions[program] == region]
        queues = {program: [a for a in program_lists[program] if held[a] == program] for program in members}
        kept = {program: min(targets[program], len(queues[program])) for program in members}
        for program in members * len(held):
            if sum(kept.values()) < caps[region] and kept[program] < min(
                capacities[program], len(queues[program])
            ):
                kept[program] += 1
        for applicant, program in held.items():
            if program in members and applicant not in queues[program][: kept[program]]:
                held[applicant] = None
    return held
