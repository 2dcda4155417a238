"""A small form of benchmarks/sweep.py: the default forecasters on random windows of real series.

To see a fault again: python benchmarks/sweep.py --only NAME --window NUMBER
"""

import pytest

from benchmarks.sweep import cut, shipped_series, shortfalls, sweep

pytestmark = pytest.mark.slow

SEED = 0
#: SEPAR is slow to fit, so it gets just enough windows for every check to meet every length.
COUNTS = {"JS": 60, "ARMA": 60, "SEPAR": 36, "Pipeline": 60}
#: So few windows measure coverage and loss roughly. With this much room, a forecaster that is right
#: at a limit breaks it in about one seed in 40. Faults and refusals get no extra room.
STANDARD_ERRORS = 2


@pytest.mark.parametrize("name", COUNTS)
def test_nothing_falls_short_on_windows_of_real_series(name):
    windows = cut([shipped_series()], range(COUNTS[name]), SEED)
    broken = shortfalls(name, sweep(name, windows), STANDARD_ERRORS)
    assert not broken, "; ".join(broken)
