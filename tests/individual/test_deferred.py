import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from matching.games import HospitalResident

import regmatch_lib as rm
from tests.individual.list_markets import every_matching, held_at_the_end, naive_blocks, place, random_lists

STUDENTS = ["3154", "13425", "45312", "3415", "142", "43215", "2513", "13254", "415", "31524", "54132"]
COLLEGES = [
    [3, 7, 9, 11, 5, 4, 10, 8, 6, 1, 2],
    [5, 7, 10, 6, 8, 2, 3, 11],
    [11, 6, 8, 3, 2, 4, 7, 1, 10],
    [10, 1, 2, 11, 4, 9, 5, 3, 6, 8],
    [2, 4, 10, 7, 6, 1, 8, 3, 11, 9],
]
SIDES = ["applicants", "programs"]


@pytest.mark.parametrize(
    ("proposing", "expected"), [("applicants", "31431321415"), ("programs", "45311323141")]
)
def test_gusfield_and_irving(proposing, expected):
    students = {name: list(map(int, listed)) for name, listed in enumerate(STUDENTS, 1)}
    result = rm.deferred_acceptance(
        students, dict(enumerate(COLLEGES, 1)), [4, 1, 3, 2, 1], proposing=proposing
    )
    assert list(result.assignment.values()) == list(map(int, expected))


@pytest.mark.parametrize("seed", range(40))
def test_each_side_gets_its_best_of_all_stable_matchings(seed):
    market = random_lists(seed, applicants=5, most_seats=2, listed=0.95)
    stable = [matching for matching in every_matching(*market) if not naive_blocks(matching, *market)]
    best, worst = (rm.deferred_acceptance(*market, proposing=side).assignment for side in SIDES)
    assert best in stable and worst in stable
    for applicant, listed in market[0].items():
        places = [place(listed, matching[applicant]) for matching in stable]
        assert (place(listed, best[applicant]), place(listed, worst[applicant])) == (min(places), max(places))


@pytest.mark.parametrize(("proposing", "optimal"), [("applicants", "resident"), ("programs", "hospital")])
@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_the_matching_package(seed, proposing, optimal):
    applicants, programs, capacities = random_lists(seed, 30, 12, listed=1.0)
    capacities = {program: seats + 1 for program, seats in capacities.items()}
    theirs = HospitalResident.create_from_dictionaries(applicants, programs, capacities).solve(optimal)
    expected = {resident.name: hospital.name for hospital in theirs for resident in theirs[hospital]}
    ours = rm.deferred_acceptance(applicants, programs, capacities, proposing=proposing)
    assert ours.assignment == dict.fromkeys(applicants) | expected


def test_rural_hospital_theorem():
    differing = 0
    for seed in range(60):
        market = random_lists(seed, 20, 10, most_seats=4)
        first, second = (rm.deferred_acceptance(*market, proposing=side) for side in SIDES)
        assert not naive_blocks(first.assignment, *market) and not naive_blocks(second.assignment, *market)
        assert first.program_matches.equals(second.program_matches)
        short = {None, *(name for name, seats in market[2].items() if first.program_matches[name] < seats)}
        for applicant, program in first.assignment.items():
            assert program not in short or second.assignment[applicant] == program
        differing += first.assignment != second.assignment
    assert differing > 5


def test_long_chains_of_rejections_need_no_recursion():
    names = list(range(90))
    for proposing in SIDES:
        lists = dict.fromkeys(names, names)
        assert rm.deferred_acceptance(lists, lists, 1, proposing=proposing).assignment == dict(
            zip(names, names)
        )


@pytest.mark.parametrize("proposing", SIDES)
def test_one_sided_lists_empty_lists_and_no_seats(proposing):
    applicants = {"d1": ["h1", "h0", "h2"], "d2": [], "d3": ["h1"]}
    programs = {"h0": ["d1"], "h1": ["d2"], "h2": ["d1"], "h3": []}
    given = copy.deepcopy((applicants, programs))
    result = rm.deferred_acceptance(applicants, programs, [0, 1, 10**15, 1], proposing=proposing)
    assert result.assignment == {"d1": "h2", "d2": None, "d3": None}
    assert (applicants, programs) == given
    for market in [({}, {}), ({"d": []}, {}), ({}, {"h": []})]:
        empty = rm.deferred_acceptance(*market, 1, proposing=proposing)
        assert empty.match_rate == 0 and empty.rounds.empty and "0 of" in repr(empty)


def test_names_are_anything_hashable():
    names = [("a", 1), 0, "0", 2.5, frozenset({1, 2}), ""]
    lists = {name: [name] for name in names}
    result = rm.deferred_acceptance(
        lists, lists, dict.fromkeys(names, 1), regions=dict.fromkeys(names, ("z", 1))
    )
    assert result.assignment == dict(zip(names, names))
    assert result.table["matches"].tolist() == [1] * 6 and result.rounds["program"].tolist() == names
    assert rm.blocking_pairs(result, lists, lists, 1).empty


def test_ties_go_by_a_fair_seeded_lottery():
    applicants, programs = {name: ["h"] for name in "abc"}, {"h": [{"a", "b"}, "c"]}
    results = [rm.deferred_acceptance(applicants, programs, 1, seed=seed).assignment for seed in range(100)]
    assert 35 < sum(result["a"] == "h" for result in results) < 65
    assert not any(result["c"] for result in results)
    reordered = {"h": [["b", "a"], "c"]}
    assert [rm.deferred_acceptance(applicants, reordered, 1, seed=n).assignment for n in range(9)] == results[
        :9
    ]


def test_scores_give_the_same_matching_as_lists():
    applicants, programs, capacities = random_lists(3, 12, 4)

    def scores(lists):
        return {owner: {name: -at for at, name in enumerate(listed)} for owner, listed in lists.items()}

    expected = rm.deferred_acceptance(applicants, programs, capacities).assignment
    wants = pd.DataFrame(scores(applicants), list(programs)).T
    needs = pd.DataFrame(scores(programs), list(applicants))
    for sides in [
        (scores(applicants), scores(programs)),
        (wants, needs.iloc[::-1, ::-1]),
        (wants.astype("Float64"), needs.T),
        (pd.Series(applicants), needs.fillna(-np.inf)),
    ]:
        assert rm.deferred_acceptance(*sides, capacities).assignment == expected


def test_result_counts_choices_programs_and_regions():
    applicants = {"a": ["x"], "b": ["x", "y"], "c": [{"x", "y"}, "w", "z"], "d": ["x"]}
    programs = {"x": ["a", "b", "d"], "y": ["b"], "z": ["c"], "w": []}
    result = rm.deferred_acceptance(applicants, programs, 1, regions=["city", "city", "hills", "hills"])
    result = pickle.loads(pickle.dumps(result))
    assert result.choices.tolist() == [1, 2, 3, pd.NA]
    assert result.choice_shares.tolist() == [0.25, 0.25, 0.25, 0, 0.25]
    assert result.regional_matches.to_dict() == {"city": 2, "hills": 1}
    assert result.program_matches.to_dict() == {"x": 1, "y": 1, "z": 1, "w": 0}
    assert "3 of 4 applicants match" in result._repr_html_()


def test_rounds_by_hand():
    result = rm.deferred_acceptance(
        {"a": ["x", "y"], "b": ["x"], "c": ["y"]}, {"x": list("ba"), "y": list("ac")}, 1
    )
    assert result.rounds.to_numpy().tolist() == [
        [1, "a", "x", "rejected"],
        [1, "b", "x", "held"],
        [1, "c", "y", "held"],
        [2, "a", "y", "held"],
        [2, "c", "y", "displaced"],
    ]


@pytest.mark.parametrize("proposing", SIDES)
def test_rounds_end_at_the_matching(proposing):
    for seed in range(10):
        result = rm.deferred_acceptance(*random_lists(seed, 12, 5), proposing=proposing)
        assert held_at_the_end(result) == result.assignment


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"applicant_lists": {"ann": ["tokio"]}},
            "applicant 'ann' names the unknown program 'tokio'.*'tokyo'",
        ),
        ({"program_lists": {"tokyo": [{"ann", "bo"}]}}, "program 'tokyo' names the unknown applicant 'bo'"),
        ({"applicant_lists": {"ann": ["tokyo", "tokyo"]}}, "applicant 'ann' repeats 'tokyo'"),
        ({"program_lists": {"tokyo": ["ann", {"ann"}]}}, "program 'tokyo' repeats 'ann'"),
        ({"applicant_lists": {"ann": "tokyo"}}, "must be a list of names"),
        ({"applicant_lists": {"ann": {"tokyo"}}}, "must be a list of names"),
        ({"applicant_lists": {"ann": {"tokyo": "high"}}}, "score of 'tokyo' is 'high'"),
        ({"applicant_lists": [[0]]}, "rank lists as a dict"),
        ({"applicant_lists": np.ones((1, 2)), "program_lists": np.ones((2, 1))}, "has 2 rows"),
        (
            {"applicant_lists": {1: [1], 2: [1]}, "program_lists": pd.DataFrame([[1, 2]], [1], [1, 2])},
            "not the 2 applicants",
        ),
        ({"program_lists": {None: []}}, "empty program name"),
        ({"capacities": {"tokyo": 1.5}}, "'tokyo' is 1.5, but must be a whole number"),
        ({"capacities": {"tokyo": -1}}, "'tokyo' is -1"),
        ({"capacities": {}}, "no value for the program 'tokyo'"),
        ({"proposing": "doctors"}, "'applicants' or 'programs'"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_input_is_named(change, message):
    market = {"applicant_lists": {"ann": ["tokyo"]}, "program_lists": {"tokyo": ["ann"]}, "capacities": 1}
    with pytest.raises(rm.InputError, match=message):
        rm.deferred_acceptance(**market | change)


@pytest.mark.parametrize("proposing", SIDES)
def test_wpi_project_centres_match_stably(real_data, proposing):
    wants, needs = (
        pd.read_csv(real_data / "wpi" / f"{side}_preference.csv", index_col=0).rename(columns=int)
        for side in ("student", "project")
    )
    capacities = pd.read_csv(real_data / "wpi" / "project_capacity.csv", index_col=0)["Capacity"]
    wants = wants.where(wants > 0)
    result = rm.deferred_acceptance(wants, needs, capacities, proposing=proposing)
    assert rm.blocking_pairs(result, wants, needs, capacities).empty
    # The same from the scores alone.
    held = np.array([[result.assignment[student] == centre for centre in wants] for student in wants.index])
    own = wants.where(held).max(axis=1).fillna(0)
    cutoff = needs.where(held).min().where(held.sum(axis=0) == capacities, -np.inf)
    assert not (wants.gt(own, axis=0) & needs.gt(cutoff)).to_numpy().any()
    assert (held.sum(axis=0) <= capacities).all() and (own > 0).sum() == held.sum() > 800
