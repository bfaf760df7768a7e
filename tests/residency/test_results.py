"""What the results have in common: seeds, a picture, and an `==` that does not raise."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

import regmatch_lib as rm
from tests.residency.preference_cases import class_data, class_fit, with_hospitals

pytestmark = pytest.mark.filterwarnings("ignore::regmatch_lib.RegmatchWarning")


@cache
def bootstrap(seed=0, workers=None):
    return rm.bootstrap_preferences(class_fit(), replications=2, seed=seed, workers=workers)


@cache
def tax_test():
    return rm.implicit_tax_test(class_data())


def plotted_estimates(result):
    ax = Figure().subplots()
    assert result.plot(ax=ax) is ax and "synthetic" in ax.get_title()
    return next(line.get_xdata() for line in ax.lines if line.get_label() == "estimate")


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: rm.datasets.synthetic_jrmp("class", seed=seed).matches,
        lambda seed: class_fit().draw(2, seed=seed),
        lambda seed: rm.bootstrap_preferences(class_fit(), replications=2, seed=seed).draws,
    ],
)
def test_a_seed_is_a_whole_number_a_generator_or_none(draw):
    random = np.random.default_rng(1)
    first = draw(random)
    assert first.equals(draw(np.random.default_rng(1))) and not first.equals(draw(random))
    assert not draw(None).equals(draw(None))
    with pytest.raises(rm.InputError, match="seed is -1"):
        draw(-1)


def test_workers_do_not_change_the_draws_of_a_generator():
    one, two = (bootstrap(np.random.default_rng(1), workers) for workers in (1, 2))
    assert one.draws.equals(two.draws)


def test_a_fit_and_its_bootstrap_plot_the_values_in_yen():
    slopes = class_fit().in_yen.drop(["constant", "year_2018", "year_2019"], level="coefficient")
    for result in (class_fit(), bootstrap()):
        np.testing.assert_allclose(plotted_estimates(result), slopes["estimate"])
    assert "weak instruments" in class_fit().plot(ax=Figure().subplots()).get_title()


def test_a_fit_without_salaries_plots_its_surplus():
    fit = rm.estimate_preferences(with_hospitals(class_data(), salary=np.nan))
    np.testing.assert_allclose(plotted_estimates(fit), fit.surplus.coefficients)


def test_the_tax_test_plots_its_table():
    np.testing.assert_allclose(plotted_estimates(tax_test()), tax_test().table["estimate"])


def test_a_result_equals_only_itself():
    data = class_data()
    descriptions = data, data.year(2019), data.truth, rm.matching_patterns(data)
    for result in (*descriptions, class_fit(), bootstrap(), tax_test()):
        assert [deepcopy(result), result].index(result) == 1
