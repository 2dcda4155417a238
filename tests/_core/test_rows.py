"""A row is an interval of y."""

from dataclasses import replace

import numpy as np
from scipy import stats

from skng import JSForecaster
from skng._core.rows import Rows


def test_censored_rows_give_scipys_fit():
    y = stats.gamma(3, scale=2).rvs(400, random_state=0)
    sides, held = (y > 9) * 1.0 - (y < 3), np.clip(y, 3, 9)
    fit = JSForecaster("gamma", (0, 0))._recipe(())(replace(Rows.of(held), censoring=sides))
    data = stats.CensoredData(held[sides == 0], left=held[sides < 0], right=held[sides > 0])
    shape, _, scale = stats.gamma.fit(data, floc=0)
    np.testing.assert_allclose(list(fit.report().params.values()), [shape, scale], rtol=2e-3)
