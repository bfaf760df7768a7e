"""What the fits have in common: a picture, and an `==` that does not raise."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from tests.estimation.surplus_cases import noisy_market

FITS = [
    lambda: rm.fit_surplus(*noisy_market()),
    lambda: rm.fit_transfers(**rm.datasets.synthetic_transfers(sampling=False)[0]),
]


@pytest.mark.parametrize("make", FITS)
def test_a_fit_plots_its_estimates_and_the_truth(make):
    fit, ax = make(), Figure().subplots()
    assert fit.plot(truth=fit.coefficients + 1, ax=ax) is ax
    lines = {line.get_label(): line.get_xdata() for line in ax.lines}
    np.testing.assert_allclose(lines["estimate"], fit.coefficients)
    np.testing.assert_allclose(lines["truth"], fit.coefficients + 1)
    assert ("synthetic" in ax.get_title()) == fit.synthetic


@pytest.mark.parametrize("make", FITS)
def test_a_fit_equals_only_itself(make):
    fit = make()
    assert [make(), fit].index(fit) == 1
