"""Exact zeros under any dynamics."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.rows import Rows
from skng._models.arma.spec import Spec
from skng._models.shared.support import check_support, infer_support, is_constant
from skng._models.shared.timetable import Timetable
from skng._models.wrappers.bounded import BoundedFit, Range
from skng.families import LogitNormal, LogNormal

#: The shifts that are tried, as shares of the median value off the bounds. The first keeps the log
#: nearly as it is, and the last makes it nearly linear.
_SHIFTS = (0.01, 0.1, 1.0)


def fit_with_zeros(fit: Callable[[Spec, Rows], Fitted], spec: Spec, rows: Rows) -> Fitted:
    """Fit a model, with slots that are always zero set aside.

    Differences and GARCH leave z no fixed distribution, so an atom can't have a fixed probability.
    A zero is then a censored value of y plus a shift.
    """
    y = rows.usable()[~np.isnan(rows.usable())]
    if not ((y == 0) | (y == 1)).any() or is_constant(y):
        return fit(spec, rows)
    timetable = Timetable.of(rows, spec.periods)
    y = rows.usable()[~np.isnan(rows.usable()) & ~timetable.through(rows)[0]]
    family, support = spec.marginal, infer_support(y) if spec.support == "auto" else spec.support
    if family is None and support in ("nonnegative", "unit"):
        family = LogitNormal() if support == "unit" else LogNormal(loc=0.0)
    ends = (-math.inf, math.inf) if family is None else family.bounds()
    is_rounded = support == "count" and spec.support == "count"
    if (
        spec.needs_plain
        and ends in ((0, 1), (0, math.inf))
        and np.isin(y, ends).any()
        and not is_rounded
    ):
        check_support(rows, "nonnegative" if spec.support == "auto" else spec.support, family)
        recipe = partial(fit, replace(spec, marginal=family, support="auto"))
        usual = float(np.median(y[~np.isin(y, ends)])) if not np.isin(y, ends).all() else 1.0
        ranges = [Range(*ends, as_share=ends[1] == 1, shift=share * usual) for share in _SHIFTS]
        fits = [BoundedFit.of(recipe, rows, range, timetable) for range in ranges]
        return max(fits, key=lambda one: one.report().loglik)
    if timetable.closed:
        return BoundedFit.of(partial(fit, spec), rows, Range(censors=False), timetable)
    return fit(spec, rows)
