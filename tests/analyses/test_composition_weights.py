"""The multipliers of sample sizes, against sums done by hand and samples of known size."""

import numpy as np
import pytest

from jaxassess.likelihoods.composition_weights import (
    francis_multiplier,
    mcallister_ianelli_multiplier,
    yearly_means,
)


def test_two_classes_give_the_binomial_forms():
    observed, predicted, sizes = [[0.6, 0.4], [0.3, 0.7]], [[0.5, 0.5]] * 2, [100, 25]
    means = yearly_means(observed, predicted, [1, 2], sizes)
    np.testing.assert_allclose(means, [[1.4, 1.7], [1.5, 1.5], [0.05, 0.1]])
    # The residuals are -2 and 2, and the effective sizes 25 and 6.25.
    assert francis_multiplier(observed, predicted, [1, 2], sizes) == pytest.approx(1 / 8)
    assert mcallister_ianelli_multiplier(observed, predicted, sizes) == pytest.approx(1 / 4)


def test_both_recover_the_true_size_of_samples_that_claim_five_times_as_much():
    rng = np.random.default_rng(1)
    predicted, sizes = rng.dirichlet(np.full(8, 3.0), 4000), rng.integers(10, 200, 4000)
    observed = rng.multinomial(sizes, predicted)
    assert francis_multiplier(observed, predicted, np.arange(8), 5 * sizes) == pytest.approx(0.2, rel=0.07)
    assert mcallister_ianelli_multiplier(observed, predicted, 5 * sizes) == pytest.approx(0.2, rel=0.03)


@pytest.mark.filterwarnings("error")
def test_years_and_classes_that_say_nothing_are_left_out():
    nan = np.nan
    observed = np.array([[0.6, 0.4, nan], [0.3, 0.7, nan], [nan] * 3, [1, nan, nan], [0.1, 0.9, 0], [0] * 3])
    predicted, sizes = np.full((6, 3), 1 / 3), np.array([100, 25, 50, 50, 0, 50])
    assert francis_multiplier(observed, predicted, [1, 2, 3], sizes) == pytest.approx(1 / 8)
    assert mcallister_ianelli_multiplier(observed, predicted, sizes) == pytest.approx(1 / 4)
    assert np.isnan(francis_multiplier(observed[1:], predicted[1:], [1, 2, 3], sizes[1:]))
    assert np.isnan(mcallister_ianelli_multiplier(observed[2:], predicted[2:], sizes[2:]))
