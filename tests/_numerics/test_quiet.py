"""Muting warnings in one thread leaves the others, and the process, alone."""

import gc
import threading
import warnings

import pandas as pd
import pytest
from scipy import stats
from support import copula_series

from skng import JSForecaster
from skng._numerics.quiet import collector_paused, muted


def test_only_this_threads_warnings_are_muted():
    with warnings.catch_warnings(record=True, action="always") as heard, muted() as seen:
        warnings.warn("ours", RuntimeWarning, stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=("theirs",))
        other.start()
        other.join()
    assert [str(warning.message) for warning in heard] == ["theirs"]
    assert seen == [RuntimeWarning]


def test_a_threaded_fit_leaves_the_filters_as_they_were():
    y = pd.concat({k: copula_series(stats.gamma(3), 60, seed=k) for k in range(16)}).to_frame()
    forecaster = JSForecaster(stats.fisk, (1, 0))
    forecaster.fit(y.loc[0])  # imports may add filters of their own
    threads = {"backend:parallel": "threading", "backend:parallel:params": {"n_jobs": 4}}
    before = list(warnings.filters)
    forecaster.set_config(**threads).fit(y)
    assert warnings.filters == before


@pytest.mark.parametrize("was_enabled", [False, True])
def test_the_collector_is_left_as_it_was(was_enabled):
    (gc.enable if was_enabled else gc.disable)()
    try:
        with pytest.raises(ImportError), collector_paused():
            assert not gc.isenabled()
            raise ImportError
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
