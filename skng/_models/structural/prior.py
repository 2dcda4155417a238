"""The fixed set of structural models that stands for the prior, as a series settles it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skng._engine.rows import Rows
from skng._models.shared.calendar import Holidays, special_days
from skng._models.shared.support import StructuralZeros
from skng._models.shared.task import comes_in_waves
from skng._models.structural import SETTINGS
from skng._models.structural.design import (
    Modulus,
    StructuralDesign,
    choose_transforms,
    typical,
    waves_of,
)
from skng._models.structural.kernels import AR, BASE, DRIFT, LEVEL, PULL, SLOPE, TERMS
from skng._numerics import Array, Numeric
from skng._numerics.special import to_bits


@dataclass(frozen=True)
class Specification:
    """The choices that define the members for one series."""

    support: str
    design: StructuralDesign
    structural_zeros: StructuralZeros
    transforms: tuple[Modulus, ...]
    n_models: int
    is_long: bool
    #: Whether the series is mostly zeros, and keeps returning to them.
    is_intermittent: bool
    #: A forecast of this many rows is made every so many rows, and scored.
    span: int
    #: The position at which the filters start, and the first value from there on.
    start: int
    first: float
    #: How finely y is recorded.
    resolution: float
    #: For each transform, a first guess at the mean square change from row to row.
    changes: tuple[float, ...]
    #: The prior means of the design's coefficients, on logs, if they were pooled.
    pooled: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        rows: Rows,
        periods: tuple[float, ...],
        support: str,
        lags: int = 0,
        holidays: Holidays | None = None,
    ) -> "Specification":
        """Settle on a history with at least one usable value."""
        seen = np.flatnonzero(~np.isnan(rows.usable()))
        window = int(
            min(
                max(SETTINGS.window, SETTINGS.window_cycles * max(periods, default=0)),
                SETTINGS.longest_window,
            )
        )
        whole = rows
        rows = rows[int(seen[-window:][0]) :]
        structural_zeros = StructuralZeros.of(rows, periods)
        y = rows.y[~np.isnan(rows.usable()) & ~structural_zeros.through(rows)[0]]
        resolution = 1.0 if support == "count" else _resolution(y)
        is_intermittent = _is_intermittent(y, support)
        transforms = choose_transforms(y, support, resolution, is_intermittent)
        # Special days mostly scale a positive series, and are learnt from its whole history.
        curve = transforms[0 if support in ("real", "unit") else -1]
        calendar = special_days(curve.encode(whole.usable()), whole, holidays)
        design = StructuralDesign.of(rows, periods, lags, calendar)
        design = design.with_saturation(transforms, rows)
        design = design.with_variance_regressor(curve.encode(rows.usable()), rows)
        work = SETTINGS.work / (SETTINGS.unshared_cost if len(rows.X) else 1)
        affordable = 2 ** int(np.log2(work / (len(rows) * (len(design) + 8) ** 2) + 1))
        return cls(
            support=support,
            design=design,
            structural_zeros=structural_zeros,
            transforms=transforms,
            n_models=min(max(affordable, SETTINGS.fewest_models), SETTINGS.most_models),
            is_long=len(y) > SETTINGS.long_series,
            is_intermittent=is_intermittent,
            span=min(SETTINGS.scored_spans, key=lambda span: abs(np.log(15 * span / len(rows)))),
            start=rows.start,
            first=float(y[0]),
            resolution=resolution,
            changes=tuple(_guess_change(y, transform, resolution) for transform in transforms),
        )


def _is_intermittent(y: Array, support: str) -> bool:
    """Say whether a series keeps returning to zero, and not smoothly, as a river that dries up."""
    is_sparse = np.mean(y == 0) > 0.5 and np.sum(np.diff(y == 0)) > 3
    return bool(is_sparse and (support == "count" or not comes_in_waves(y)))


def _resolution(y: Array) -> float:
    """Return the smallest difference between values, if ties show that they are rounded."""
    distinct = np.unique(y)
    least = 1e-9 * typical(np.abs(y)) or 1e-9
    is_rounded = 1 < len(distinct) < 0.9 * len(y)
    return max(float(np.diff(distinct).min()), least) if is_rounded else least


def _guess_change(y: Array, transform: Modulus, resolution: float) -> float:
    """Return the mean square change of z: from the data, and at first from the size of y."""
    size = typical(np.abs(y))
    slope = transform.slope(transform.origin + typical(np.abs(y - transform.origin)))
    changes = np.abs(np.diff(transform.encode(y)))
    # A few changes can all be small by chance. Each further one cuts the allowance.
    allowance = SETTINGS.usual_change * (size or 1.0) * 1.6 ** -min(len(changes), 90)
    return float(typical(changes) ** 2 + (allowance * slope) ** 2 + (resolution * slope) ** 2 / 12)


# ---- The fixed set of structural models that stands for the prior
#
# The models are the points of a Sobol sequence. Each variance is log-uniform over a wide range, or
# switched off, and is relative to the sum of the variances of a row's shocks.

#: The prior variance of the first level, which is as good as unknown.
DIFFUSE = 1e7
_DIMENSIONS = 32
#: The models are saved with a fit, so their parameters keep only this many significant bits.
BITS = 16
#: So many periods have coordinates of their own. Any more use these again.
_OWN_PERIODS = 3


class PriorDraws:
    """Hands out the coordinates of a Sobol set, one parameter at a time."""

    def __init__(self, size: int) -> None:
        from scipy.stats import qmc

        # Scrambling would tie forecasts to scipy's generator. RandomState's stream is frozen.
        points = (qmc.Sobol(_DIMENSIONS, scramble=False).random(size) * size).astype(int)
        flips = np.random.RandomState(0).randint(size, size=_DIMENSIONS)
        self._coordinates = iter(((points ^ flips).T + 0.5) / size)

    def uniform(self, low: float = 0.0, high: float = 1.0) -> Array:
        """Return a value for each model."""
        return low + (high - low) * next(self._coordinates)

    def log_uniform(self, low: float, high: float, off: Numeric = 0.0) -> Array:
        """Return a value for each model, which is zero for the share `off` of them."""
        u = (self.uniform() - off) / (1 - off)
        return np.where(u < 0, 0.0, low * (high / low) ** np.abs(u))


@dataclass(frozen=True, eq=False)
class StateSpaceModels:
    """Linear Gaussian state space models, on the last axis. See `kernels` for the state."""

    #: The share of each dynamic term that is left after a row, and the level's pull on the slope.
    persistence: Array
    #: The variances of the state's shocks and of the observation noise, and of the first state.
    shocks: Array
    noise: Array
    initial: Array
    #: How the errors are clipped and their scale is followed.
    rule: Array
    #: The variance of the change from one row to the next, before anything has been learnt.
    change: Array

    def __len__(self) -> int:
        return len(self.noise)

    @property
    def dynamics(self) -> tuple[Array, Array, Array]:
        """What the covariances' recursion needs."""
        return self.persistence, self.shocks, self.noise

    def take(self, which: Array) -> "StateSpaceModels":
        """Return some of the models."""
        return StateSpaceModels(*(np.take(array, which, axis=-1) for array in vars(self).values()))


@lru_cache(maxsize=32)
def draw_models(
    size: int,
    is_long: bool,
    is_intermittent: bool,
    periods: tuple[float, ...],
    precisions: tuple[float, ...],
) -> StateSpaceModels:
    """Return `size` models, with these periods and covariates of these prior precisions."""
    draws = PriorDraws(size)
    reverting = SETTINGS.reverting_if_long if is_long else SETTINGS.reverting_if_short
    noises = 0.05, 1.0, 0.35
    if is_intermittent:  # zeros say little about a level below them, so it must be held in check
        reverting = 1.0
        noises = (0.5, 200.0, 0.0)
    reverts = draws.uniform() < reverting
    noise = draws.log_uniform(*noises)
    persistence, shocks, noise, initial = _draw_dynamics(draws, reverts, noise)
    # Long series are mostly sampled finely, where a season can dwarf the shocks of one row.
    most = 10 if is_long else 1
    seasons, season_shocks = draw_seasons(draws, periods, (0.05, 100 * most), (1e-3, most))
    rule = [
        1.8 * 7 ** draws.uniform() ** 2.5,  # a few clip so late that they learn sharp peaks
        draws.log_uniform(0.03, 0.3),
        draws.uniform(0, 0.8),
        draws.log_uniform(0.004, 0.1),
        np.floor(draws.uniform(2, 6)),
        draws.uniform() < 0.5,
    ]
    effects, effect_shocks = draw_effects(draws, precisions, (0.01, 30))

    _add_cycles(draws, reverts & (not is_intermittent), persistence, shocks, initial)

    turns = np.array([wave.number / wave.period for wave in waves_of(periods)])
    change = 2 * noise + 2 * shocks[AR] / (1 + persistence[AR]) + shocks[LEVEL]
    change += initial[SLOPE] + initial[DRIFT] + (1 - np.cos(2 * np.pi * turns)) @ seasons
    arrays = (
        persistence,
        np.vstack([shocks, season_shocks, effect_shocks]),
        noise,
        np.vstack([initial, seasons, effects]),
        np.array(rule),
        change + effects.sum(axis=0),
    )
    return StateSpaceModels(*(to_bits(array, BITS) for array in arrays))


def _draw_dynamics(
    draws: PriorDraws, reverts: Array, noise: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the dynamic terms' persistence and shocks, the noise, and the first variances.

    A model that `reverts` has no drift and a brief slope, and its level returns to a slow base.
    """
    persistence = np.ones((TERMS + 1, len(reverts)))
    shocks, initial = np.zeros((2, TERMS, len(reverts)))
    shocks[LEVEL] = draws.log_uniform(1e-3, 1, off=0.12)
    shocks[SLOPE] = draws.log_uniform(1e-4, 1, off=0.55)
    shocks[AR] = draws.log_uniform(0.05, 1, off=np.where(reverts, 0.2, 0.5))
    shocks[LEVEL, noise + shocks.sum(axis=0) == 0] = 1.0
    total = noise + shocks.sum(axis=0)
    noise, shocks = noise / total, shocks / total

    initial[DRIFT] = draws.log_uniform(3e-4, 3, off=0.2) * ~reverts
    persistence[SLOPE] = 1 - draws.log_uniform(0.007, 0.7) ** np.where(reverts, 0.4, 1)
    persistence[AR] = draws.uniform(0.1, 0.92)
    persistence[LEVEL] = 1 - draws.log_uniform(3e-3, 0.15) * reverts
    shocks[BASE] = draws.log_uniform(1e-5, 0.03, off=0.3) * reverts
    shocks[DRIFT] = draws.log_uniform(1e-3, 0.1, off=0.55) * initial[DRIFT]

    for term in (SLOPE, AR):
        initial[term] = shocks[term] / (1 - persistence[term] ** 2)
    pushes = shocks[LEVEL] + shocks[SLOPE] / (1 - persistence[SLOPE]) ** 2
    initial[LEVEL, reverts] = pushes[reverts] / (1 - persistence[LEVEL, reverts] ** 2)
    initial[BASE] = DIFFUSE
    return persistence, shocks, noise, initial


def _add_cycles(
    draws: PriorDraws, reverts: Array, persistence: Array, shocks: Array, initial: Array
) -> None:
    """Make some of the levels that revert overshoot, in damped cycles of no fixed phase."""
    lengths = draws.log_uniform(5, 30, off=0.55) * reverts
    radius = draws.uniform(0.75, 0.97)
    cyclic = np.flatnonzero(lengths)
    angle = 2 * np.pi / lengths[cyclic]
    radius = radius[cyclic]
    persistence[PULL] = 0.0
    persistence[PULL, cyclic] = pull = (radius * np.sin(angle)) ** 2
    persistence[LEVEL, cyclic] = persistence[SLOPE, cyclic] = radius * np.cos(angle)
    # A faint cycle would add nothing to the other models, so each has sizeable shocks.
    shocks[SLOPE, cyclic] += shocks[LEVEL, cyclic] + 0.2
    shocks[LEVEL, cyclic] = 0.0
    initial[SLOPE, cyclic] = shocks[SLOPE, cyclic] / (2 - 2 * radius**2)
    initial[LEVEL, cyclic] = initial[SLOPE, cyclic] / pull


def pooled_members(size: int) -> Array:
    """Say which models start from a pool's effects. The rest serve the odd series."""
    return np.random.RandomState(1).rand(size) < 0.75


def draw_seasons(
    draws: PriorDraws,
    periods: tuple[float, ...],
    sizes: tuple[float, float],
    moves: tuple[float, float],
) -> tuple[Array, Array]:
    """Return the prior variance of each wave, and that of its shocks.

    A season's variance is within `sizes`, and what it gains in a cycle is within `moves`. Both
    are shared among its harmonics by a power law.
    """
    decay = draws.uniform(0, 3.2)
    waves = waves_of(periods)
    initial, shocks = np.zeros((2, len(waves), len(decay)))
    drawn = [
        (draws.log_uniform(*sizes, off=0.15), draws.log_uniform(*moves, off=0.2))
        for _ in range(_OWN_PERIODS)
    ]
    for i, period in enumerate(periods):
        size, move = drawn[i % _OWN_PERIODS]
        quicker = move * (move / (SETTINGS.quick_season * moves[1])) ** SETTINGS.quickening
        move = np.maximum(move, np.minimum(quicker, SETTINGS.most_season_change * size))
        of_period = [j for j, wave in enumerate(waves) if wave.period == period]
        shares = np.array([waves[j].number for j in of_period], float)[:, None] ** -decay
        shares = 2 * shares / shares.sum(axis=0)
        initial[of_period] = shares * size
        shocks[of_period] = shares * (size > 0) * 2 * move / period
    return initial, shocks


def draw_effects(
    draws: PriorDraws, precisions: tuple[float, ...], sizes: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the prior variance of each covariate's effect, and that of its shocks."""
    size = draws.log_uniform(*sizes, off=0.1)
    move = draws.log_uniform(1e-5, 1e-2, off=0.5)
    shares = 1 / np.array(precisions, float)[:, None]
    # The more covariates there are, the less each is expected to do.
    initial = shares / np.sqrt(max(shares.sum(), 1)) * size
    return initial, initial * move
