"""Adjusted p-values, worked by hand."""

import numpy as np
from pytest import approx

from seqinfer.multiplicity.adjustments import benjamini_hochberg, holm

P_VALUES = np.array([0.04, 0.01, np.nan, 0.012])


def test_a_test_with_no_answer_still_counts_in_the_family():
    assert holm(P_VALUES) == approx([0.08, 0.04, np.nan, 0.04], nan_ok=True)
    assert benjamini_hochberg(P_VALUES) == approx([0.16 / 3, 0.024, np.nan, 0.024], nan_ok=True)
