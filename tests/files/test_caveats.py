from pathlib import Path

import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib._core.provenance import provenance_of
from tests.caveats import NOTE, assert_carried, flagged

PLAIN, QUOTAS = rm.datasets.table_1()


def test_a_market_reads_back_with_its_caveats(tmp_path):
    rm.write_market(flagged(PLAIN), tmp_path / "flagged")
    rm.write_market(PLAIN, tmp_path / "plain")
    assert_carried(rm.read_market(tmp_path / "flagged"), rm.read_market(tmp_path / "plain"))


def test_true_seats_are_as_synthetic_as_their_market():
    assert provenance_of(rm.read_true_seats(Path(__file__).parents[2] / "data/synthetic_market")).synthetic


@pytest.mark.parametrize(
    "solve", [rm.equilibrium, lambda m: rm.money_burning(m.surplus, 1, m.applicants, m.seats)]
)
def test_a_written_outcome_keeps_its_caveats(tmp_path, solve):
    rm.write_outcome(solve(flagged(PLAIN)), tmp_path)
    summary = pd.read_csv(tmp_path / "result_summary.csv", index_col=0)["value"]
    assert (summary["synthetic"], summary["note"]) == ("yes", NOTE)


def test_only_a_series_shown_as_synthetic_says_so_in_its_heading(tmp_path):
    market = flagged(PLAIN)
    rm.write_tables({"part": market.seats, "shown": provenance_of(market).mark(market.seats)}, tmp_path)
    headings = [pd.read_csv(tmp_path / f"{name}.csv").columns[1] for name in ("part", "shown")]
    assert headings == ["seats", "seats (synthetic data)"]
