import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.residency._salaries import ReducedForm, reciprocal_range


@pytest.mark.parametrize("instruments", [1, 2, 5])
def test_the_anderson_rubin_set_is_what_a_grid_accepts(instruments):
    rng, grid, shapes = np.random.default_rng(0), np.tan(np.linspace(-1.56, 1.56, 101)), set()
    for _ in range(20):
        root = rng.normal(size=(2 * instruments, 4 * instruments)) / np.sqrt(4 * instruments)
        form = ReducedForm(*rng.normal(size=(2, instruments)) * rng.uniform(0.5, 3), root @ root.T)
        pieces = form.confidence_set()
        shapes.add((len(pieces), bool(np.isinf(pieces).any())))
        for value in grid:
            assert any(low <= value <= high for low, high in pieces) == (form.p_value(value) > 0.05)
    assert len(shapes) >= 3


def test_one_instrument_gives_fiellers_interval():
    # (6 − 4γ)² ≤ 1.96² (1 + γ²)
    critical = 1.959964**2
    expected = np.sort(np.roots([16 - critical, -48, 36 - critical]))
    form = ReducedForm(np.array([6.0]), np.array([4.0]), np.eye(2))
    assert form.confidence_set()[0] == pytest.approx(expected, rel=1e-6)
    assert form.effective_f() == form.robust_f() == 16


@pytest.mark.parametrize(
    ("pieces", "expected"),
    [
        ([(2, 4)], (0.25, 0.5)),
        ([(-1, 4)], (0.25, np.inf)),
        ([(-np.inf, -30), (4, np.inf)], (0, 0.25)),
        ([(-3, -1)], (np.nan, np.nan)),
        ([], (np.nan, np.nan)),
    ],
)
def test_only_values_of_the_right_sign_bound_the_price_of_utility(pieces, expected):
    np.testing.assert_equal(reciprocal_range(np.reshape(pieces, (-1, 2))), expected)


@pytest.mark.filterwarnings("ignore:The instruments are weak", "ignore:.*wrong sign")
def test_instruments_that_rest_on_a_few_hospitals_and_empty_sets_are_announced():
    data = rm.datasets.synthetic_jrmp("class", seed=1)
    fit, usual = rm.estimate_preferences(data), rm.neighbour_instruments(data)
    assert fit.strength["effective_clusters"].min() > 20
    hospitals = usual.index.get_level_values("hospital")
    for chosen in (["Hokkaido H6"], hospitals[:50:10]):
        with pytest.warns(rm.RegmatchWarning, match="handful of hospitals"):
            few = fit.with_instruments(pd.DataFrame({"few": 1.0 * hospitals.isin(chosen)}, usual.index))
        assert few.strength["effective_clusters"].max() < len(chosen) + 1
    with pytest.warns(rm.RegmatchWarning) as caught:
        both = fit.with_instruments(usual.assign(one=1.0 * (hospitals == "Hokkaido H6")))
    assert both.strength["anderson_rubin"].tolist() == [(), ()]
    for words in ("set is empty", "handful of hospitals"):
        assert sum(words in str(each.message) for each in caught) == 2 and words in repr(both)
