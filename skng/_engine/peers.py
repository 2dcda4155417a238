"""What the series of a panel did together on each date."""

from collections.abc import Sequence

import numpy as np

from skng._engine.rows import Rows
from skng._numerics.running import delayed, running_mean
from skng._numerics.types import Array

#: The common move is that of at most this many series, and no fewer than this on any date.
MOST_SERIES, _FEWEST_SERIES = 200, 3
#: A move is measured from the mean of this many earlier rows, so it depends on twice as many.
_SPAN = 28
REACH = 2 * _SPAN + 2


def common_moves(
    every: Sequence[Rows], earlier: Array | None = None, latest: int = 0
) -> Array | None:
    """Return the mean move on each date, laid out (instant or move, date).

    A move depends on no later row. With `earlier` moves, only the `latest` dates are worked out.
    """
    instants, which = np.unique(
        np.concatenate([rows.instants() for rows in every]), return_inverse=True
    )
    moves = np.concatenate([_moves(rows.y) for rows in every])
    counts = np.bincount(which, ~np.isnan(moves))
    means = np.bincount(which, np.nan_to_num(moves)) / np.where(
        counts >= _FEWEST_SERIES, counts, np.nan
    )
    found = np.array([instants, means])
    if earlier is None:
        return None if np.isnan(means).all() else found
    found = found[:, -latest:]
    return np.hstack([earlier[:, earlier[0] < found[0, 0]], found])


def _moves(y: Array) -> Array:
    departures = y - delayed(running_mean(y, _SPAN), 1)
    sizes = running_mean(np.abs(departures), _SPAN)
    return np.arcsinh(departures / np.where(sizes > 0, sizes, np.nan))
