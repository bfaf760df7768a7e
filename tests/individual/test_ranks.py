import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import regmatch_lib as rm

RANKS = pd.DataFrame([[1, 2, 3], [2, 3, 1], [3, 1, 2]], list("abc"), list("XYZ"))
SCORES = pd.DataFrame([[0.9, 0.2, 0.4], [0.5, 0.7, 0.6], [0.1, 0.3, 0.8]], list("abc"), list("XYZ"))
FIRST_CHOICES = {"a": "X", "b": "Z", "c": "Y"}


@pytest.mark.parametrize(
    "table",
    [
        RANKS,
        RANKS - 1,
        1.0 * RANKS,
        RANKS.where(RANKS < 3),
        RANKS.replace(3, 0),
        RANKS.replace(3, 99),
        RANKS.to_dict("index"),
        pd.DataFrame([[1, 1, 3], [1, 2.5, 2.5], [1, 2, 2]], RANKS.index, RANKS.columns),
    ],
)
def test_scores_that_look_like_ranks_get_a_warning(table):
    with pytest.warns(rm.RegmatchWarning, match="applicant_lists run 1, 2, 3.*ranks='applicants'") as caught:
        rm.deferred_acceptance(table, SCORES, 1)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_other_scores_get_none():
    for table in (SCORES, (100 * SCORES).round(), 1 * (SCORES > 0.3), 0 * RANKS + 1, 10 * RANKS):
        rm.deferred_acceptance(table, table, 1)
    assert rm.deferred_acceptance(RANKS, SCORES, 1, ranks=False).assignment == {"a": "Z", "b": "Y", "c": "X"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("table", [RANKS, RANKS.where(RANKS < 3), RANKS.to_dict("index")])
def test_ranks_put_one_first(table):
    result = rm.deferred_acceptance(table, SCORES, 1, ranks="applicants")
    assert result.assignment == FIRST_CHOICES
    assert rm.blocking_pairs(result, table, SCORES, 1, ranks="applicants").empty
    flexible = rm.flexible_deferred_acceptance(table, RANKS, 1, ["z"] * 3, {}, ranks=True)
    assert flexible.assignment == FIRST_CHOICES


def test_programs_rank_down_their_columns():
    lists = {name: ["X"] for name in "abc"}
    assert rm.deferred_acceptance(lists, RANKS, 1, ranks="programs").assignment["a"] == "X"
    with pytest.warns(rm.RegmatchWarning, match="ranks='programs'"):
        assert rm.deferred_acceptance(lists, RANKS, 1).assignment["c"] == "X"


def test_bad_ranks_are_refused():
    with pytest.raises(rm.InputError, match="a rank of 0, but the best rank is 1"):
        rm.deferred_acceptance(RANKS - 1, RANKS, 1, ranks=True)
    with pytest.raises(rm.InputError, match="ranks is 'both'"):
        rm.deferred_acceptance(RANKS, RANKS, 1, ranks="both")


def test_a_matching_says_when_a_lottery_broke_ties():
    doctors = {"a": ["X"], "b": ["X"]}
    drawn = rm.deferred_acceptance(doctors, {"X": [{"a", "b"}]}, 1, seed=7)
    assert "A lottery with seed 7 broke the ties in the programs' lists" in repr(drawn)
    assert drawn.table.attrs["notes"] == drawn.notes
    assert rm.deferred_acceptance(doctors, {"X": ["a", "b"]}, 1).notes == ()


@pytest.mark.parametrize(
    "call",
    [
        lambda table: rm.Market(table, [1, 1], [1, 1]),
        lambda table: rm.Market.from_matches(table, [5, 5], [5, 5]),
        lambda table: rm.Draws(table, table),
        lambda table: rm.optimal_assignment(table),
        lambda table: rm.deferred_acceptance(table, table, 1),
        lambda table: rm.money_burning(table, 0, [1, 1], [1, 1]),
        lambda table: rm.congested_transport(table, 1, [1, 1], [1, 1]),
        lambda table: rm.Market(np.eye(2), table[[0]], [1, 1]),
    ],
)
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
def test_sparse_input_is_told_what_to_do(call, kind):
    with pytest.raises(rm.InputError, match=r"SciPy sparse array.*\.toarray\(\)"):
        call(kind(np.eye(2)))
