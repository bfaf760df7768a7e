"""Simulated data say that they are synthetic."""

import regmatch_lib as rm
from regmatch_lib._core.provenance import provenance_of


def test_simulated_data_are_marked():
    inputs, truth = rm.datasets.synthetic_transfers(sampling=False)
    assert inputs["synthetic"] and provenance_of(truth).synthetic
    assert all(market.synthetic for market in rm.datasets.figure_2())
