import pytest

import regmatch_lib as rm
from tests.individual.list_markets import (
    every_matching,
    held_at_the_end,
    naive_blocks,
    naive_flexible,
    place,
    random_caps,
    random_lists,
)


def one_region(first, second):
    """`first` doctors accept only h1 and `second` only h2; both hospitals rank them in order."""
    doctors = {f"d{n + 1}": ["h1" if n < first else "h2"] for n in range(first + second)}
    return doctors, {"h1": list(doctors), "h2": list(doctors)}


def test_unused_targets_go_to_other_programs():
    lists = one_region(3, 7)
    rigid = rm.deferred_acceptance(*lists, 5).assignment
    assert [doctor for doctor in rigid if rigid[doctor] is None] == ["d9", "d10"]
    assert (
        rm.flexible_deferred_acceptance(*lists, 10, ["r", "r"], {"r": 10}, {"h1": 5, "h2": 5}).match_rate == 1
    )


def test_programs_take_turns():
    market = (*one_region(2, 2), 2, ["r", "r"])
    result = rm.flexible_deferred_acceptance(*market, {"r": 2}, {"h1": 0, "h2": 0})
    assert result.assignment == {"d1": "h1", "d2": None, "d3": "h2", "d4": None}
    for order, expected in [(None, [2, 1]), (["h2", "h1"], [1, 2])]:
        result = rm.flexible_deferred_acceptance(*market, {"r": 3}, 0, order=order)
        assert result.program_matches.tolist() == expected


@pytest.mark.parametrize("seed", range(60))
def test_properties(seed):
    applicants, programs, capacities = market = random_lists(seed, 14, 6, listed=0.7, most_seats=4)
    regions, caps, targets = random_caps(seed, capacities)
    order = programs.keys() if seed % 2 else [f"h{n}" for n in (4, 1, 0, 5, 2, 3)]
    result = rm.flexible_deferred_acceptance(*market, regions, caps, targets, order=list(order))
    assert result.assignment == naive_flexible(*market, regions, caps, targets, order)
    assert not naive_blocks(result.assignment, *market, regions, caps)

    rigid = rm.deferred_acceptance(applicants, programs, targets).assignment
    free = rm.deferred_acceptance(*market).assignment
    for name, listed in applicants.items():
        assert (
            place(listed, free[name]) <= place(listed, result.assignment[name]) <= place(listed, rigid[name])
        )
    assert rm.flexible_deferred_acceptance(*market, regions, {0: 14}, targets).assignment == free
    assert held_at_the_end(result) == result.assignment


def test_default_targets_share_each_cap_in_proportion():
    programs = {name: [] for name in "abcdef"}
    regions = ["x", "y", "x", "x", "z", "w"]
    result = rm.flexible_deferred_acceptance(
        {}, programs, [10, 4, 5, 2, 0, 90], regions, {"x": 8, "z": 3, "w": 0.7 * 90}
    )
    assert result.table["target"].tolist() == [5, 4, 2, 1, 0, 63]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"targets": {"h1": 2, "h2": 2}}, "region 'north' add up to 4, above its cap of 3"),
        ({"targets": {"h1": 3}}, "'h1' is 3, above its capacity of 2"),
        ({"targets": {"h3": 1}}, "unknown program 'h3'"),
        ({"caps": {"nort": 3}}, "unknown region 'nort'. Did you mean 'north'"),
        ({"caps": rm.Quotas(floors={"north": 1})}, "caps on regions only"),
        ({"caps": rm.Quotas(caps={"north": 1}), "targets": 1}, "above its cap of 1"),
        ({"caps": {"north": -1}}, "'north' is -1"),
        ({"regions": {"h1": "north"}}, "no value for the program 'h2'"),
        ({"order": ["h2"]}, "leaves out 'h1'"),
        ({"order": ["h2", "h2"]}, "duplicate program: 'h2'"),
        ({"order": {"h1", "h2"}}, "must be a list"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"regions": ["north", "north"], "caps": {"north": 3}} | change
    with pytest.raises(rm.InputError, match=message):
        rm.flexible_deferred_acceptance(*one_region(2, 2), 2, **arguments)


@pytest.mark.parametrize("seed", range(6))
def test_checkers_agree_with_the_definitions_on_every_matching(seed):
    market = random_lists(seed, applicants=3, most_seats=2)
    regions, caps, _ = random_caps(seed, market[2])
    for matching in every_matching(*market):
        found = rm.blocking_pairs(matching, *market)
        assert set(zip(found.applicant, found.program)) == naive_blocks(matching, *market)
        found = rm.blocking_pairs_under_caps(matching, *market, regions, caps)
        taken = [regions.get(program) for program in matching.values()]
        if any(taken.count(region) > cap for region, cap in caps.items()):
            assert "over cap" in set(found.reason)
        else:
            assert set(zip(found.applicant, found.program)) == naive_blocks(matching, *market, regions, caps)


def test_checker_gives_reasons():
    market = (*one_region(2, 2), 1)
    assert rm.blocking_pairs({"d2": "h1"}, *market).to_numpy().tolist() == [
        ["d1", "h1", "lower priority"],
        ["d3", "h2", "vacant seat"],
        ["d4", "h2", "vacant seat"],
    ]
    reasons = rm.blocking_pairs({"d1": "h1", "d2": "h1", "d3": "h2"}, *market).reason
    assert reasons.tolist() == ["over capacity"] * 2
    assert "unacceptable" in set(rm.blocking_pairs({"d1": "h2"}, *market).reason)
    with pytest.raises(rm.InputError, match="assignment names the unknown program 'h9'"):
        rm.blocking_pairs({"d1": "h9"}, *market)
