import joblib
import pytest

import regmatch_lib as rm

MARKET = rm.Market([[5, 3, 2], [0, 4, 1], [4, 2, 3], [-1, 2, 2]], [80] * 4, [100] * 3)


def test_figure_4_at_its_largest_size():
    table = rm.compare_finite_markets({(80, 100): MARKET}, replications=12)
    aggregate, stable, deferred = (row for _, row in table.iterrows())
    expected = [
        2.383354,
        2.937178,
        5.320532,
        (320 * 2.383354 + 300 * 2.937178) / 620,
        283.1316 / 320,
        283.1316 / 300,
    ]
    assert aggregate["mean"].tolist() == pytest.approx(expected, rel=1e-6)
    assert not aggregate["std_error"].any()
    assert ((stable["mean"] - aggregate["mean"]).abs() < 4 * stable["std_error"]).all()
    assert 0.9 < deferred["mean", "welfare"] / stable["mean", "welfare"] < 0.99


def test_the_seed_matters_and_the_workers_do_not():
    markets = {"small": MARKET.replace(applicants=[3] * 4, seats=[4] * 3)}
    alone = rm.compare_finite_markets(markets, replications=4)
    with joblib.parallel_config("threading"):
        assert rm.compare_finite_markets(markets, replications=4, workers=2).equals(alone)
    assert not rm.compare_finite_markets(markets, replications=4, seed=1).equals(alone)


def test_bad_input_is_named():
    with pytest.raises(rm.InputError, match="must be a dict"):
        rm.compare_finite_markets(MARKET)
    with pytest.raises(rm.InputError, match="replications is 1"):
        rm.compare_finite_markets({"a": MARKET}, replications=1)
    with pytest.raises(rm.InputError, match="'a' needs at least one applicant"):
        rm.compare_finite_markets({"a": MARKET.replace(seats=[0] * 3)})
