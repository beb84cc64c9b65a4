from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxassess.analyses.diagnostic.skill import mase, mohns_rho
from jaxassess.likelihoods.runs import runs_test


@given(
    st.lists(st.sampled_from([-1.0, 1.0]), min_size=2, max_size=8).filter(lambda signs: len(set(signs)) > 1)
)
def test_the_runs_test_counts_the_orders_with_as_few_runs(signs):
    def runs(order):
        return 1 + sum(order[place] != order[place - 1] for place in range(1, len(order)))

    share = np.mean([runs(order) <= runs(signs) for order in set(permutations(signs))])
    assert runs_test(np.array(signs)) == (runs(signs), pytest.approx(share))


@pytest.mark.parametrize("residuals", [[], [0.0], [1.0, 2.0, 0.0]])
def test_residuals_of_one_sign_have_no_runs_test(residuals):
    assert np.isnan(runs_test(np.array(residuals))[1])


def test_mohns_rho_and_mase_by_hand():
    assert mohns_rho(np.array([110.0, 150.0]), np.array([100.0, 100.0])) == pytest.approx(0.3)
    assert mase(*np.exp([[1.0, 2.0], [1.5, 1.0], [0.0, 4.0]])) == pytest.approx(1.5 / 3)
    assert np.isnan(mase(np.ones(1), np.ones(1) * 2, np.ones(1)))
