"""The test of the fit, and the surplus with unseen quality, in markets that are not the residency match."""

import warnings

import numpy as np
import pandas as pd
import pytest

import regmatch_lib as rm
from regmatch_lib.estimation import _unseen
from tests.caveats import assert_carried
from tests.estimation.test_quality import LAWS

TRUTH = pd.Series({"constant": -1.0, "distance": -3.0, "rating": 0.6, "grade": 0.5})


def drawn(
    spread=0.0, regional=0.0, *, types=10, programs=120, size=15, seed=0, tax=0.0, noise=True, law=None
):
    """A market's inputs, with counts that are an independent sample of its equilibrium, and the market."""
    rng = np.random.default_rng(seed)
    covariates = {
        "constant": 1,
        "distance": np.abs(rng.random((types, 1)) - rng.random(programs)),
        "rating": rng.normal(size=(1, programs)),
        "grade": rng.normal(size=(types, 1)),
    }
    regions = np.arange(programs) % 12
    own = rng.normal(size=programs) if law is None else law(rng, programs)
    quality = spread * own + regional * rng.normal(size=12)[regions]
    surplus = sum(TRUTH[name] * values for name, values in covariates.items()) + quality
    seats = size * rng.uniform(0.4, 1.6, programs)
    market = rm.Market(surplus - tax * (regions == 0), np.full(types, seats.sum() / types), seats, regions)
    outcome = rm.equilibrium(market)
    parts = [part.to_numpy() for part in (outcome.matches, outcome.unmatched, outcome.vacant)]
    pairs, unmatched, vacant = (rng.poisson(part) if noise else part for part in parts)
    inputs = {"matches": pairs, "applicants": pairs.sum(1) + unmatched, "seats": pairs.sum(0) + vacant}
    return inputs | {"covariates": covariates, "regions": regions}, quality


def scaled(inputs, factor):
    return inputs | {name: inputs[name] * factor for name in ("matches", "applicants", "seats")}


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", rm.RegmatchWarning)
        yield


@pytest.mark.parametrize("shape", [{}, {"programs": 5, "size": 200}, {"size": 2}])
def test_a_right_model_raises_no_alarm(shape):
    tests = [rm.fit_surplus(**drawn(seed=seed, **shape)[0]).fit_test for seed in range(10)]
    assert np.mean([test.loc["programs", "dispersion"] for test in tests]) < 1.1


@pytest.mark.parametrize("factor", [1e-3, 2.5, 137.3])
@pytest.mark.parametrize("noise", [True, False])
def test_shares_weights_and_exact_data_raise_no_alarm(factor, noise):
    assert not rm.fit_surplus(**scaled(drawn(noise=noise)[0], factor)).fit_test["strays"].any()


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_misfit_is_announced_and_reaches_the_market(method):
    with pytest.warns(rm.RegmatchWarning, match="does not fit.*by program") as caught:
        fit = rm.fit_surplus(**drawn(1.5)[0], method=method)
    assert caught[0].filename == __file__
    assert "does not fit" in repr(fit) and "does not fit" in repr(rm.equilibrium(fit.market()))
    assert not fit.unseen_quality and fit.quality is None and fit.quality_spread is None


def test_observed_and_fitted_matches_are_those_of_the_data_and_the_market():
    inputs, _ = drawn(0.0, 1.5)
    with pytest.warns(rm.RegmatchWarning, match="by region"):
        plain = rm.fit_surplus(**inputs)
    remedy = rm.fit_surplus(**inputs, unseen_quality=None)
    for fit, far in ((plain, True), (remedy, False)):
        table = fit.observed_and_fitted()
        np.testing.assert_allclose(table["fitted"], rm.equilibrium(fit.market()).regional_matches)
        np.testing.assert_allclose(fit.observed_and_fitted("program")["observed"], inputs["matches"].sum(0))
        assert (table["gap"].abs() > 3).any() == far
        assert len(fit.plot_fit().lines[-1].get_xdata()) == (table["gap"].abs() > 3).sum()


def test_coefficients_and_quality_are_recovered_with_honest_errors():
    scores, quality_scores = [], []
    for seed in range(12):
        inputs, quality = drawn(1.5, 1.0, seed=seed, tax=2.0)
        fit = rm.fit_surplus(**inputs, taxes={0: 2.0}, unseen_quality=True)
        scores.append((fit.coefficients - TRUTH) / fit.std_errors)
        quality_scores.append((fit.quality["estimate"] - quality) / fit.quality["std_error"])
    assert np.abs(np.mean(scores, axis=0)).max() < 0.8 and 0.7 < np.std(scores) < 1.3
    assert 0.85 < np.std(quality_scores) < 1.15


def test_exact_data_give_the_surplus_back():
    inputs, quality = drawn(1.5, size=1e5, noise=False)
    fit = rm.fit_surplus(**inputs, unseen_quality=True)
    true = sum(TRUTH[name] * values for name, values in inputs["covariates"].items()) + quality
    np.testing.assert_allclose(fit.market().surplus, true, atol=0.01)


def test_the_choice_is_left_to_the_test_only_when_asked():
    inputs, _ = drawn()
    assert rm.fit_surplus(**inputs, unseen_quality=None).table.equals(rm.fit_surplus(**inputs).table)
    assert rm.fit_surplus(**inputs, unseen_quality=True).quality_spread.max() < 0.5


def test_mixes_and_units_of_covariates_do_not_change_the_market():
    inputs, _ = drawn(1.5)
    old = inputs["covariates"]
    mixed = old | {"rating": 1e3 * (old["rating"] + old["distance"]), "grade": 60 + old["grade"]}
    fits = [rm.fit_surplus(**inputs | {"covariates": each}, unseen_quality=True) for each in (old, mixed)]
    np.testing.assert_allclose(fits[0].market().surplus, fits[1].market().surplus, atol=1e-3)


def test_draws_of_quality_make_up_for_draws_of_the_coefficients():
    fit = rm.fit_surplus(**drawn(1.5, size=200)[0], unseen_quality=True)
    higher = {"constant": fit.coefficients["constant"] + 2 * fit.std_errors["constant"]}
    fixed = fit.market(coefficients=higher).surplus - fit.market().surplus
    draws = [fit.market(coefficients=higher, quality_seed=seed).surplus for seed in range(10)]
    assert abs(np.mean(draws) - fit.market().surplus.mean(axis=None)) < fixed.mean(axis=None) / 3
    assert np.std(draws, axis=0).mean() > 0.1


def test_quality_that_changes_is_announced():
    first, second = drawn(2.0, seed=0)[0], drawn(2.0, seed=1)[0]
    panel = {name: {1: first[name], 2: second[name]} for name in ("matches", "applicants", "seats")}
    covariates = {name: {1: first["covariates"][name], 2: second["covariates"][name]} for name in TRUTH.index}
    with pytest.warns(rm.RegmatchWarning, match="Even with lasting quality"):
        rm.fit_surplus(**panel, covariates=covariates, unseen_quality=True)


@pytest.mark.parametrize("seed", range(12))
def test_small_and_awkward_markets_are_fitted(seed):
    rng = np.random.default_rng(seed)
    shape = {
        "types": rng.choice([1, 2, 6]),
        "programs": rng.choice([6, 14, 40]),
        "size": rng.choice([4, 500]),
    }
    inputs, _ = drawn(*rng.uniform(0, 3, 2), seed=seed, **shape)
    if shape["types"] == 1:
        del inputs["covariates"]["grade"]
    inputs["matches"][:, 0], inputs["seats"][0] = 0, 0
    fit = rm.fit_surplus(**inputs | {"regions": inputs["regions"] if seed % 2 else None}, unseen_quality=True)
    assert np.isfinite(fit.table).all(axis=None) and np.isfinite(fit.market(quality_seed=0).surplus).all(
        axis=None
    )


def test_caveats_reach_a_fit_with_quality():
    inputs, _ = drawn(1.5)
    fits = (rm.fit_surplus(**inputs, unseen_quality=True, synthetic=flag) for flag in (True, False))
    assert_carried(*fits, notes=())


@pytest.mark.parametrize(
    "options, message",
    [
        ({"unseen_quality": "yes"}, "True, False, or None"),
        ({"unseen_quality": True, "method": "distance"}, "moments"),
    ],
)
def test_options_that_cannot_be_meant_are_refused(options, message):
    with pytest.raises(rm.InputError, match=message):
        rm.fit_surplus(**drawn()[0], **options)


def two_peaks():
    return drawn(2.0, programs=200, size=40, law=LAWS["two-point"])


def test_two_point_quality_gets_a_mixture_whose_draws_keep_to_its_peaks():
    inputs, quality = two_peaks()
    fit = rm.fit_surplus(**inputs, unseen_quality=True)
    assert "mixture" in repr(fit)
    assert fit.quality_spread["programs"] == pytest.approx(2, abs=0.25)
    seen = sum(fit.coefficients[name] * values for name, values in inputs["covariates"].items())
    draws = np.array([(fit.market(quality_seed=seed).surplus - seen).mean() for seed in range(5)])
    # A normal law puts a quarter of its draws between the peaks.
    assert np.mean(np.abs(draws) < 0.65) < 0.03 and np.corrcoef(draws[0], quality)[0, 1] > 0.8


def test_a_mixture_that_does_not_settle_leaves_the_normal_fit_and_a_warning(monkeypatch):
    def normal_only(fills, start=None, fit=_unseen.fit_quality):
        if fills.mixed:
            raise rm.ConvergenceError("did not settle")
        return fit(fills)

    monkeypatch.setattr(_unseen, "fit_quality", normal_only)
    notes = rm.fit_surplus(**two_peaks()[0], unseen_quality=True).notes
    assert [note.serious for note in notes if "no other law" in note] == [True]


@pytest.mark.parametrize("count, dummies", [(1, 0), (2, 1), (12, 11), (2, 0), (12, 9)])
def test_no_spread_is_reported_between_regions_that_are_few_or_absorbed(count, dummies):
    inputs, _ = drawn(1.0)
    regions, absorbed = inputs["regions"] % count, dummies == count - 1
    covariates = inputs["covariates"] | {f"in {k}": 1.0 * (regions == k)[None] for k in range(dummies)}
    fit = rm.fit_surplus(**inputs | {"regions": regions, "covariates": covariates}, unseen_quality=True)
    assert fit.quality_spread["programs"] == pytest.approx(1, abs=0.25)
    assert np.isnan(fit.quality_spread["regions"]) and ", and" not in fit.notes[1]
    assert any("cannot tell" in note and note.serious for note in fit.notes) != absorbed
    assert fit.fit_test.loc["regions", ["dispersion", "p_value"]].isna().all() == absorbed
    if absorbed:  # The prior on regions would add 2 or more.
        assert fit.std_errors.max() < 1 and fit.quality["std_error"].max() < 1.5


def test_a_dummy_for_every_program_leaves_no_spread_and_nothing_to_test():
    inputs, _ = drawn(1.0, programs=8, size=200)
    dummies = {f"program {k}": row[None] for k, row in enumerate(np.eye(8))}
    inputs |= {"covariates": dummies | {name: inputs["covariates"][name] for name in ("distance", "grade")}}
    assert rm.fit_surplus(**inputs).fit_test["p_value"].isna().all()
    fit = rm.fit_surplus(**inputs, unseen_quality=True)
    assert fit.quality_spread.isna().all() and "standard deviation" not in repr(fit)
