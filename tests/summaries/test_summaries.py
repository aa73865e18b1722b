import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hpcepi.summaries.histograms import Extent, count_in_bins
from hpcepi.summaries.statistics import summarise
from tests.support import QUANTILES, plain_summary

CELLS = st.floats(-1e6, 1e6) | st.integers(0, 300).map(float) | st.just(np.nan)


@given(arrays(float, (3, 9), elements=CELLS))
def test_summaries_are_numpys_over_the_values_that_are_there(values):
    for row, summary in zip(values, summarise(values), strict=True):
        there = row[~np.isnan(row)]
        assert summary[0] == len(there)
        if len(there) > 1:
            np.testing.assert_allclose(summary, plain_summary(there), rtol=1e-9, atol=1e-8)
            assert summary[4:].tolist() == np.quantile(there, QUANTILES).tolist()


@given(arrays(float, st.sampled_from([(2, 5), (2, 1200)]), elements=CELLS))
def test_histograms_count_every_value_once(values):
    span = Extent()
    span.include(values)
    expected = [np.histogram(row[~np.isnan(row)], span.edges())[0] for row in values]
    assert np.array_equal(count_in_bins(values, span.edges()), expected)
    assert np.sum(expected) == np.count_nonzero(~np.isnan(values))
