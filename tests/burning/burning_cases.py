"""Small markets with fixed prices, as (alpha, gamma, applicants, seats)."""

import numpy as np

_UTILITIES = np.array([[1.6, 3.2, 1.1], [2.9, 1.0, 3.1]])
TRAME = _UTILITIES, _UTILITIES, np.array([6, 7.2]), np.array([3.9, 5.2, 5.2])
# Computed with TraME.
TRAME_MATCHES = [[0.80062520, 4.46981733, 0.54735787], [2.93773136, 0.44705754, 3.65074782]]


def random_market(seed):
    """Whole counts. Some seeds have ties, empty types or barred pairs."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 5, 2)
    alpha, gamma = rng.normal(0.7, 1, (2, *shape))
    if seed % 3 == 0:
        alpha, gamma = alpha.round(), gamma.round()
    if seed % 4 == 0:
        gamma[rng.random(shape) < 0.3] = -np.inf
    return alpha, gamma, rng.integers(0, 6, shape[0]), rng.integers(0, 6, shape[1])
