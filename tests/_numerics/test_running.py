"""Running summaries, against pandas."""

import numpy as np
import pandas as pd
import pytest

from skng._numerics.running import carried, delayed, running_mean

VALUES = pd.Series(np.random.default_rng(0).normal(size=53))
VALUES[[0, 5, 20, 21, 22, 23, 24]] = np.nan


@pytest.mark.parametrize(("n", "stride"), [(1, 1), (4, 1), (3, 5), (99, 7), (2, 60)])
def test_a_running_mean_skips_gaps(n, stride):
    slots = VALUES.groupby(VALUES.index % stride)
    expected = slots.transform(lambda slot: slot.rolling(n, min_periods=1).mean())
    np.testing.assert_allclose(running_mean(VALUES.to_numpy(), n, stride), expected, atol=1e-12)


def test_delays_and_carried_values():
    for lag in (3, 60):
        np.testing.assert_array_equal(delayed(VALUES.to_numpy(), lag), VALUES.shift(lag))
    np.testing.assert_array_equal(carried(VALUES.to_numpy()), VALUES.ffill().fillna(0))
