import numpy as np
import pytest
from scipy import special

from smallsample.numerics.quantiles import upper_quantile


@pytest.mark.parametrize("df", [1, 2.5, 8, 1000])
@pytest.mark.parametrize("tail", [1e-8, 0.025, 0.5, 0.9])
def test_the_quantile_has_its_tail(tail, df):
    assert special.stdtr(df, -upper_quantile(tail, df)) == pytest.approx(tail, rel=1e-13, abs=0)


def test_the_normal_and_no_degrees_of_freedom():
    assert upper_quantile(0.025) == pytest.approx(1.959963984540054)
    assert np.isnan(upper_quantile(0.025, 0))
