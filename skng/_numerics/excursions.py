"""Follows a local level, and tells the excursions that end from the shifts that last.

This is Chen and Liu's (1993) distinction between additive outliers, temporary changes and level
shifts, made one row at a time, so that a history and an update get the same answer.
"""

import math

import numpy as np

from skng._numerics.jit import inner, kernel
from skng._numerics.types import Array

#: A value within this many deviations of its forecast is ordinary.
ORDINARY = 3.0
#: A run must stand out by this many deviations of the level's own wandering since it began.
_CLEAR = 5.0
#: A run has also ended once it is down to this share of its peak.
_FADED = 0.1
#: Above this gain a series is persistent, and a rise that recedes over several rows is its own
#: doing, as a flood is. A rise is then wild only if it falls from over half its peak to a quarter.
_PERSISTENT, _RECEDING, _GONE = 0.5, 0.5, 0.25
#: What became of a run.
_ENDED, _LASTED, _RECEDED, _OPEN = range(4)


@inner
def _follow_run(
    z: Array, first: int, level: float, gain: float, unseen: float, longest: int
) -> tuple[int, int]:
    """Return what became of the run that leaves `level` at row `first`, and the row after it."""
    side = 1.0 if z[first] > level else -1.0
    may_be_flood = side > 0 and gain > _PERSISTENT
    peak = side * (z[first] - level)
    for t in range(first + 1, len(z)):
        spread = math.sqrt(1 + gain * gain * (unseen + t - first))
        departure = side * (z[t] - level)
        if departure < max(ORDINARY * spread, peak * (_GONE if may_be_flood else _FADED)):
            return _ENDED, t
        if may_be_flood and departure < _RECEDING * peak:
            return _RECEDED, t
        if departure > peak:
            peak = departure
        if t - first >= longest or peak < _CLEAR * spread:
            return _LASTED, t
    return _OPEN, len(z)


@kernel
def find_excursions(
    z: Array, gain: float, threshold: float, longest: int, allowance: Array, state: Array
) -> tuple[Array, Array, int]:
    """Smooth `z` exponentially, passing over each run that starts with a jump and then ends.

    `z` is in units of the one-step error's deviation, and is NaN in a gap. `state` holds the level,
    the number of rows since it was last seen, and a fading count of the jumps. It is moved past the
    settled rows. `allowance` holds the count beyond which jumps have become ordinary, as when the
    spread has grown, and the share of the count that is kept from one value to the next.

    Return each row's standardised error, the first row of the wild run that it lies in or else -1,
    and how many rows are settled. Those after them form a run that hasn't ended. It counts as wild
    while it has one value, since a second may mean a new level.
    """
    n = len(z)
    errors, runs = np.full(n, np.nan), np.full(n, -1)
    level, unseen, jumps = state[0], state[1], state[2]
    t = 0
    while t < n:
        if math.isnan(z[t]):
            unseen += 1
            t += 1
            continue
        variance = 1 + gain * gain * unseen
        errors[t] = (z[t] - level) / math.sqrt(variance)
        outcome, stop = _RECEDED, t + 1
        is_jump = abs(errors[t]) > threshold
        if is_jump and jumps < allowance[0]:
            outcome, stop = _follow_run(z, t, level, gain, unseen, longest)
        if outcome != _OPEN:
            jumps = allowance[1] * jumps + is_jump
        if outcome == _RECEDED:
            level += (1 - (1 - gain) / variance) * (z[t] - level)
        elif outcome == _LASTED:
            level = z[t]
        else:
            values = 0
            for row in range(t, stop):
                if not math.isnan(z[row]):
                    errors[row], runs[row] = (z[row] - level) / math.sqrt(variance), t
                    values += 1
            if outcome == _ENDED:
                unseen += stop - t
                t = stop
                continue
            for row in range(t, stop if values > 1 else t):
                errors[row], runs[row] = errors[row] if row == t else np.nan, -1
            break
        unseen = 0
        t += 1
    state[0], state[1], state[2] = level, unseen, jumps
    return errors, runs, t


@kernel
def smoothing_errors(columns: Array, gain: float) -> Array:
    """Return the one-step errors of exponential smoothing, for columns laid out (column, row)."""
    errors = np.empty(columns.shape)
    for j in range(len(columns)):
        level = columns[j, 0]
        for t in range(columns.shape[1]):
            errors[j, t] = columns[j, t] - level
            level += gain * errors[j, t]
    return errors
