"""The stepwise search over shapes and transforms, after Hyndman and Khandakar (2008)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skng._engine.rows import Rows
from skng._models.arma import SETTINGS
from skng._models.arma.components.arima import Arima
from skng._models.arma.screen import Screen, Screened, Shape
from skng._models.arma.spec import Spec, support_of
from skng._numerics import Array
from skng._numerics.filters import starting_rows
from skng.families import Family, SoftplusNormal
from skng.families._registry import as_marginal

#: A seasonal order is tried beside harmonics for periods up to this, and between these numbers of
#: cycles. With more, harmonics drift by factors of their own, which are far quicker to fit.
_LONGEST_PERIOD, _CYCLES = 24, (2.5, 40)
#: The least value lies this many knees up a softplus, where its slope is within 2% of 1.
_KNEES = 4
#: The plain transforms that are compared, by support. Only these can be differenced.
_TRANSFORMS = {
    "real": ("normal",),
    "positive": ("softplusnormal", "lognormal"),
    "nonnegative": ("softplusnormal",),
    "unit": ("logitnormal",),
    "count": ("softplusnormal", "lognormal"),
}


@dataclass(frozen=True)
class Freedom:
    """What a search may choose besides p. The rest stays as in the `Spec`."""

    d: bool = True
    q: bool = True
    trend: bool = True
    #: Whether a seasonal order may take the place of harmonics, if the `Spec` names none.
    seasonal: bool = True
    #: Whether the full fit may try other shocks than those of the `Spec`.
    shock: bool = False
    #: Whether special days and the months' lengths are looked for.
    calendar: bool = False


FREE = Freedom()


def rank_models(
    spec: Spec, rows: Rows, free: Freedom = FREE, last: Spec | None = None
) -> list[Screened]:
    """Return the models that were screened, best first. None is fitted in full.

    The `last` choice for this series is one more start, so that it is never lost by chance.
    The list is empty if the series is too short to tell any apart.
    """
    seen = np.flatnonzero(~np.isnan(rows.usable()))
    support = support_of(spec, rows)
    y = rows.usable()
    # A zero has no log, and a series that keeps coming back to it doesn't grow by shares.
    names = [name for name in _TRANSFORMS[support] if name != "lognormal" or not (y == 0).any()]
    families = [spec.marginal] if spec.marginal else [_transform(name, y) for name in names]
    rows = rows[seen[-SETTINGS.searched_rows :][0] : seen[-1] + 1]
    y = rows.usable()
    with np.errstate(all="ignore"):
        is_seen = ~np.isnan(y)
        seasonals = _seasonal_orders(spec, is_seen, free)
        screens = []
        shared = _shared_rows(spec, is_seen, seasonals, free)
        for family in families:
            adapted = family._adapted(y[is_seen])
            for seasonal in seasonals:
                base = replace(spec, order=(0, 0, 0), seasonal=seasonal, trend=False)
                screens.append((family, Screen(base, rows, adapted, support, shared)))
        # The last transform is the one that tames peaks most, and its first screen has harmonics.
        odds = odds_against_differences(screens[-len(seasonals)][1].w, y)
        for _, screen in screens:
            screen.long_run_odds = odds
        _search([screen for _, screen in screens], spec, free)
        if last is not None:
            _resume([screen for _, screen in screens], Shape.of(last), spec, free)
    ranked = []
    for family, screen in screens:
        for screened in filter(None, screen.fits.values()):
            plain = _with_marginal(screened.spec, family, support)
            if _may_choose_marginal(screened.spec, support, len(seen)):
                ranked.append(replace(screened, fallback=plain))
            else:
                ranked.append(replace(screened, spec=plain))
    return sorted(ranked, key=lambda screened: screened.criterion)


def _transform(name: str, y: Array) -> Family:
    """Return a family by name. The softplus is to be straight wherever y has been."""
    family = as_marginal(name)
    if isinstance(family, SoftplusNormal):
        return family.replace(knee=float(y[y > 0].min()) / _KNEES)
    return family


def _with_marginal(spec: Spec, transform: Family, support: str) -> Spec:
    """Name the transform as the marginal. Counts are rounded from it."""
    support = support if support == "count" else spec.support
    return replace(spec, marginal=transform, support=support)


def _may_choose_marginal(spec: Spec, support: str, n: int) -> bool:
    """Say whether the full fit can choose among all the families of the support.

    A trend keeps the transform that it was screened on, since most families would compound it.
    """
    if spec.marginal is not None or spec.needs_plain or spec.trend:
        return False
    return support in ("count", "nonnegative") or n >= SETTINGS.fewest_for_marginal


def _seasonal_orders(spec: Spec, seen: Array, free: Freedom) -> list[tuple[int, int, int] | None]:
    """Return the first seasonal order of each search. None stands for harmonics."""
    period = spec.periods[0] if len(spec.periods) == 1 else 0.0
    if spec.seasonal or not (free.seasonal and period % 1 == 0 and 0 < period <= _LONGEST_PERIOD):
        return [spec.seasonal]
    has_every_season = len(np.unique(np.flatnonzero(seen) % period)) == period
    is_enough = _CYCLES[0] <= seen.sum() / period and len(seen) / period <= _CYCLES[1]
    if not (has_every_season and is_enough and spec.allows(seasonal=(0, 1, 0), trend=False)):
        return [None]
    return [None, (0, 1, int(free.q))]


def _shared_rows(
    spec: Spec, seen: Array, seasonals: list[tuple[int, int, int] | None], free: Freedom
) -> Array:
    """Say which rows every model can forecast, whatever its differences."""
    shared = seen.copy()
    for seasonal in seasonals:
        D = seasonal[1] if seasonal else 0
        d = 2 - D if free.d else spec.order[1]
        arima = Arima(0, d, 0, D=D, period=int(spec.periods[0]) if D else 1)
        shared &= ~starting_rows(seen, arima.differences)
    return shared


def _search(screens: list[Screen], spec: Spec, free: Freedom) -> None:
    """Fit each way of differencing at its starts, and walk on from the promising ones."""
    walks = []
    for screen in screens:
        for d in range(3) if free.d else [spec.order[1]]:
            fits = {
                s: screened for s in _starts(screen, spec, d, free) if (screened := screen.fit(s))
            }
            if fits:
                shape = min(fits, key=lambda s: fits[s].criterion)
                walks.append((fits[shape].criterion, screen, shape))
    best = min((walk[0] for walk in walks), default=0.0)
    for criterion, screen, shape in walks:
        # Whether to difference at all can turn on a long lag, and those fits are the cheapest.
        if criterion < best + SETTINGS.promising or (shape.d < 2 and not screen.spec.seasonal):
            _walk(screen, shape, criterion, spec, free)


def _resume(screens: list[Screen], shape: Shape, spec: Spec, free: Freedom) -> None:
    """Walk on from an earlier choice, if it beats all that the search has found."""
    fits = (screened for screen in screens for screened in screen.fits.values() if screened)
    best = min((screened.criterion for screened in fits), default=math.inf)
    for screen in screens:
        D = screen.spec.seasonal[1] if screen.spec.seasonal else 0
        if shape in screen.fits or shape.D != D:
            continue
        if (screened := screen.fit(shape)) and screened.criterion < best:
            _walk(screen, shape, screened.criterion, spec, free)
        else:
            del screen.fits[shape]  # The runners-up stay those of a new fit.


def _trends(screen: Screen, spec: Spec, d: int, free: Freedom) -> list[bool]:
    trends = [False, True] if free.trend else [spec.trend]
    return [trend for trend in trends if screen.spec.allows(order=(0, d, 0), trend=trend)]


def _starts(screen: Screen, spec: Spec, d: int, free: Freedom) -> Iterator[Shape]:
    P, D, Q = screen.spec.seasonal or (0, 0, 0)
    if free.d and d + D > 2:
        return
    orders = [(0, 0), (1, 0), (0, 1), (1, 1), (0, 2)] if free.q else [(0, 0), (1, 0), (2, 0)]
    for trend in _trends(screen, spec, d, free):
        for p, q in orders:
            yield Shape(p, d, q, P if spec.seasonal else int(D and not Q), D, Q, trend)


def _walk(screen: Screen, shape: Shape, criterion: float, spec: Spec, free: Freedom) -> None:
    """Move to the best neighbour until none is better."""
    while True:
        fits = {
            s: screened
            for s in _neighbours(screen, shape, spec, free)
            if (screened := screen.fit(s, shape))
        }
        best = min(fits, key=lambda s: fits[s].criterion, default=None)
        if best is None or fits[best].criterion >= criterion:
            return
        shape = best
        criterion = fits[best].criterion


def _neighbours(screen: Screen, shape: Shape, spec: Spec, free: Freedom) -> Iterator[Shape]:
    steps = [(1, 0, 0, 0), (0, 1, 0, 0), (1, 1, 0, 0), (1, -1, 0, 0)]
    steps += [] if free.q else [(2, 0, 0, 0)]
    steps += [(0, 0, 1, 0), (0, 0, 0, 1)] if screen.spec.seasonal and not spec.seasonal else []
    most = np.array(
        SETTINGS.most_orders if free.q else (SETTINGS.most_pure_ar, 0, SETTINGS.most_orders[2], 0)
    )
    most = np.maximum(most, shape.sizes)
    for sizes in shape.sizes + np.vstack([steps, np.negative(steps)]):
        if sizes.min() >= 0 and (sizes <= most).all():
            p, q, P, Q = sizes.tolist()
            yield shape._replace(p=p, q=q, P=P, Q=Q)
    for trend in _trends(screen, spec, shape.d, free):
        yield shape._replace(trend=trend)


# ---- Whether a series keeps returning to its old levels, which a one-step likelihood can't tell


def odds_against_differences(w: Array, y: Array) -> float:
    """Return twice the log odds against a unit root, or 0 if there is no evidence against one.

    `w` is `y`, made roughly normal and without its seasons. Dickey and Fuller's test also rejects
    for a level that moves beneath much noise, so it counts only if the mean has forecast the later
    rows about as well as the latest values did.
    """
    w = w[~np.isnan(w)]
    odds = SETTINGS.returns_to_zero * _keeps_returning_to_zero(y[~np.isnan(y)])
    if len(w) < SETTINGS.fewest_for_unit_root or not _mean_forecasts_well(w):
        return odds
    # Growth that levels off looks like a return to the mean, but only forwards (Leybourne, 1995).
    statistic = min(max(dickey_fuller(w), dickey_fuller(w[::-1])), SETTINGS.telling_statistic)
    return odds + 2 * (statistic**2 - SETTINGS.telling_statistic**2)


def dickey_fuller(w: Array) -> float:
    """Return the augmented Dickey-Fuller t statistic, with a constant, on n ** (1/3) lags."""
    changes = np.diff(w)
    lags = int((len(w) - 1) ** (1 / 3))
    earlier = [changes[lags - lag : len(changes) - lag] for lag in range(1, lags + 1)]
    design = np.array([w[lags:-1], np.ones(len(changes) - lags), *earlier])
    inverse = np.linalg.pinv(design @ design.T, hermitian=True)
    slopes = inverse @ design @ changes[lags:]
    errors = changes[lags:] - slopes @ design
    variance = errors @ errors / (len(errors) - len(design))
    return float(slopes[0] / math.sqrt(variance * inverse[0, 0] + 1e-12))


def _keeps_returning_to_zero(y: Array) -> bool:
    """Say whether a series that is never negative has fallen to zero both early and late."""
    falls = np.flatnonzero((y[1:] == 0) & (y[:-1] > 0))
    return bool(
        y.min() == 0 and len(falls) >= SETTINGS.fewest_falls and falls[0] < len(y) / 2 < falls[-1]
    )


def _mean_forecasts_well(w: Array) -> bool:
    """Forecast a sixth of the series ahead, from each origin after its first third."""
    steps = max(len(w) // 6, 2)
    origins = np.arange(len(w) // 3, len(w) - steps + 1)
    sums = np.r_[0.0, w.cumsum()]
    later = w[origins + steps - 1]

    def error(window: int | Array) -> float:
        return float(np.abs(later - (sums[origins] - sums[origins - window]) / window).mean())

    return error(origins) < SETTINGS.outdone * min(error(1), error(steps // 2))
