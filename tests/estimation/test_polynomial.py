from itertools import combinations_with_replacement

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from regmatch_lib.estimation._criteria import bordered
from regmatch_lib.estimation._utilities import Terms, fit_side

SHAPE = (8, 11)


def covariates_and_counts():
    rng = np.random.default_rng(0)
    covariates = np.stack(
        [np.ones(SHAPE), rng.normal(size=SHAPE), rng.random(SHAPE) < 0.5, rng.random(SHAPE)]
    )
    pairs = rng.poisson(2000 * np.exp(0.4 * covariates[1] - 0.5 * covariates[2] * covariates[3]))
    return covariates, bordered(pairs, rng.poisson(5000, SHAPE[0]), rng.poisson(3000, SHAPE[1]))


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("side", [0, 1])
def test_utilities_agree_with_a_one_way_poisson_glm(degree, side):
    covariates, counts = covariates_and_counts()
    terms = Terms(covariates, degree)
    fit = fit_side(terms, counts, side)
    products = [
        covariates[list(term)].prod(axis=0).ravel()
        for term in combinations_with_replacement(range(4), degree)
    ]
    products = np.unique(products, axis=0).T
    basis = np.linalg.svd(products, full_matrices=False)[0][:, : np.linalg.matrix_rank(products)]
    effects = np.eye(SHAPE[side])
    design = np.block(
        [
            [basis, effects[np.indices(SHAPE)[side].ravel()]],
            [np.zeros((SHAPE[side], basis.shape[1])), effects],
        ]
    )
    outside = counts[:-1, -1] if side == 0 else counts[-1, :-1]
    glm = sm.GLM(np.r_[counts[:-1, :-1].ravel(), outside], design, sm.families.Poisson()).fit()
    size = basis.shape[1]
    assert len(terms.factors) == size
    assert_allclose(fit.utilities.ravel(), basis @ glm.params[:size], atol=1e-5)
    mean = terms.sums(np.ones(SHAPE), 0).sum(axis=0)
    variance = basis.sum(axis=0) @ glm.cov_params()[:size, :size] @ basis.sum(axis=0)
    assert mean @ fit.covariance @ mean == pytest.approx(variance, rel=1e-4)


def test_a_term_that_never_sees_a_match_is_named_and_stays_finite():
    covariates, counts = covariates_and_counts()
    covariates[0, :4] = 0
    counts[:-1, :-1] *= 1 - covariates[0] * covariates[2]
    terms = Terms(covariates, 3)
    assert terms.never_matched(counts[:-1, :-1], "abcd") == ["a × c"]
    assert np.isfinite(fit_side(terms, counts, 0).utilities).all()
