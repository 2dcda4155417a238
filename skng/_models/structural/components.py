"""What the average says of a history: each row given the others, its parts, and a summary."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from skng._distributions.base import Distribution
from skng._distributions.mapped import BoundedDistribution, Bounds
from skng._engine.fitted import Report
from skng._engine.rows import Rows
from skng._models.shared.regressors import describe_lags
from skng._models.structural.average import AverageState, ModelAverage
from skng._models.structural.design import StructuralDesign
from skng._models.structural.gains import compute_gains, initial_covariance, loadings_of
from skng._models.structural.gaussian import GaussianMembers, intervals
from skng._models.structural.kernels import BASE, LEVEL, TERMS, look_back, move, move_back
from skng._models.structural.members import resample
from skng._models.structural.prior import StateSpaceModels
from skng._numerics import Array
from skng._numerics.special import normal_logpdf

#: The gains of every row are held at once, so only every so many of a forecast's members is used.
_THINNING = 4
#: A long history is taken in stretches of this many rows, with this many values on either side.
_STRETCH, _MARGIN = 6000, 1000
#: Values known only to lie on a half line are replaced by their expectations this many times over.
_ROUNDS = 4
#: Half of a row's scale comes from the errors among this many rows around it.
_NEIGHBOURS = 61
#: A squared error counts for no more than this many times the squared mean error.
_WILD_SQUARE = 16.0


class StateSmoother:
    """Smooths values of z, laid out (row, model), that are known on the rows `seen`."""

    def __init__(
        self, models: StateSpaceModels, design: StructuralDesign, rows: Rows, seen: Array
    ) -> None:
        columns = design.columns(rows)
        self.models = models
        self.loadings = loadings_of(columns)
        self.seen = seen
        P = initial_covariance(models).P.copy()
        self.gains, self.variances = compute_gains(
            P, models, self.loadings, seen, design.extra_variance(columns)
        )

    def states(self, z: Array) -> Array:
        """Return the mean of each state given all of z, laid out (row, term, model)."""
        x = self._first(z)
        states = self._passes(z)[2]
        for t, pull in enumerate(states):
            x += (self.models.shocks if t else self.models.initial) * pull
            states[t] = x
            move(x, self.models.persistence)
        return states

    def left_out_variances(self) -> Array:
        """Return the variance of each row given all the others."""
        f = self.variances
        later = np.empty(self.variances.shape)
        look_back(self.loadings, self.seen, self.gains, f, self.models.persistence, later)
        at_gaps = np.maximum(f - f * f * later, 1e-9 * f)  # the first rows lose digits
        return np.where(self.seen[:, None], 1 / (1 / f + later), at_gaps)

    def left_out_means(self, z: Array, variances: Array) -> Array:
        """Return the mean of each row given all the others, from `left_out_variances`."""
        forecasts, later, _ = self._passes(z)
        f = self.variances
        left_out = z - ((z - forecasts) / f - later) * variances
        return np.where(self.seen[:, None], left_out, forecasts + f * later)

    def _first(self, z: Array) -> Array:
        x = np.zeros(self.models.initial.shape)
        x[BASE] = np.nan_to_num(z[self.seen.argmax()])
        return x

    def _passes(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the one-step forecasts, the later rows' pull on each, and that on each state."""
        x = self._first(z)
        forecasts, later = np.empty((2, *z.shape))
        for t, loading in enumerate(self.loadings):
            forecasts[t] = loading @ x
            if self.seen[t]:
                x += self.gains[t] * (z[t] - forecasts[t])
            move(x, self.models.persistence)
        pull, pulls = np.zeros(x.shape), np.empty(self.gains.shape)
        surprises = (z - forecasts) / self.variances
        for t in reversed(range(len(z))):
            move_back(pull, self.models.persistence)
            later[t] = (self.gains[t] * pull).sum(axis=0)
            if self.seen[t]:
                pull += self.loadings[t, :, None] * (surprises[t] - later[t])
            pulls[t] = pull
        return forecasts, later, pulls


def smoothing_members(
    average: ModelAverage, state: AverageState, only_linear: bool = False
) -> tuple[GaussianMembers, Array]:
    """Return the Gaussian members, and a few of them that stand for all with equal weights."""
    gaussian = average.kinds[0]
    assert isinstance(gaussian, GaussianMembers)
    evidence = state.evidence[0][..., : len(gaussian.models) if only_linear else None]
    weights = average.weighting.weights([evidence], state.record.seen, average.specification.span)[
        0
    ]
    return gaussian, resample(weights)[_THINNING // 2 :: _THINNING]


def interpolate(
    average: ModelAverage, state: AverageState, rows: Rows, wanted: Array
) -> Distribution:
    """Return the distribution of the rows at offsets `wanted`, each given all the other rows."""
    gaussian, members = smoothing_members(average, state)
    closed = state.structural_zeros.through(rows.blank())[0]
    moments = np.empty((2, len(wanted), len(members)))
    rows = replace(rows, y=np.where(closed, np.nan, rows.usable()))
    seen = np.flatnonzero(~np.isnan(rows.y))
    for stretch in np.unique(wanted // _STRETCH):
        # The margins count values, so that they reach across any gap.
        first, last = np.searchsorted(seen, [stretch * _STRETCH, (stretch + 1) * _STRETCH])
        ends = np.append(
            seen[max(first - _MARGIN, 0) : last + _MARGIN],
            wanted[in_stretch := wanted // _STRETCH == stretch],
        )
        smoothed = _left_out(gaussian, members, rows[ends.min() : ends.max() + 1])
        moments[:, in_stretch] = smoothed[:, wanted[in_stretch] - ends.min()]
    # A row in the past isn't bound by the latest total.
    record = state.record._replace(falls=1).repeated(len(wanted))
    is_count = average.is_count(state.record)
    mixture = gaussian.distribution(np.tile(members, (len(wanted), 1)), moments, record, is_count)
    return BoundedDistribution(
        mixture, record.bounds(average.specification.support, is_count, closed[wanted])
    )


def _left_out(gaussian: GaussianMembers, members: Array, rows: Rows) -> Array:
    """Return the members' means and deviations of each row given the others."""
    specification = gaussian.specification
    kinds, numbers = np.divmod(members, len(gaussian.models))
    models = gaussian.models.take(numbers)
    seen = ~np.isnan(rows.y)
    smoother = StateSmoother(models, specification.design, rows, seen)
    z = np.column_stack([specification.transforms[w].encode(rows.y) for w in kinds])
    # Counts are taken as they are, zeros too, since few of them can't place a level below zero.
    ends = intervals(
        rows.y, rows.sides(), "real" if specification.support == "count" else specification.support
    )
    sides = np.isinf(ends[1]).astype(float) - np.isinf(ends[0])
    open_ = np.flatnonzero(sides)
    values = z.copy()
    hidden = np.zeros(z.shape)
    variances = smoother.left_out_variances()
    guess = np.array(specification.changes)[kinds] / models.change
    for _ in range(1 + _ROUNDS * bool(len(open_))):
        means = smoother.left_out_means(values, variances)
        scales = _scales(((values - means) ** 2 + hidden) / variances, seen, guess)
        deviations = np.sqrt(scales * variances)
        side = sides[open_, None]
        mean = means[open_]
        deviation = deviations[open_]
        edge = side * (z[open_] - mean) / deviation
        hazard = np.exp(normal_logpdf(edge) - special.log_ndtr(-edge))
        values[open_] = mean + side * deviation * hazard
        hidden[open_] = deviation**2 * np.clip(1 + edge * hazard - hazard**2, 0, 1)
    # With no other value, the level is unknown, and a guess at it must do.
    alone = seen.sum() - seen == 0
    means[alone] = [specification.transforms[w].encode(specification.first) for w in kinds]
    deviations[alone] = 3 * np.sqrt(guess * models.change)
    return np.array([means, deviations])


def _scales(squares: Array, seen: Array, guess: Array) -> Array:
    """Return each row's scale, from the other rows' squared errors: all, and those nearby."""
    squares = np.where(seen[:, None], squares, 0.0)
    counts = seen[:, None].astype(float)
    typical = (np.sqrt(squares).sum(axis=0) + np.sqrt(guess)) / (seen.sum() + 1)
    squares = np.minimum(squares, _WILD_SQUARE * typical**2)
    overall = (squares.sum(axis=0) - squares + guess) / (seen.sum() - counts + 1)
    total, count = (
        _NEIGHBOURS * ndimage.uniform_filter1d(values, _NEIGHBOURS, axis=0, mode="constant")
        - values
        for values in (squares, counts)
    )
    return (overall + np.maximum(total + overall, 0) / (count + 1)) / 2


# ---- Splits a history into its level, seasons and covariates' effects, given all of its rows

#: The gains of every row are held at once, so only this many rows are split.
MOST_ROWS = 20_000


def components(
    average: ModelAverage, state: AverageState, rows: Rows, covariates: tuple[str, ...]
) -> dict[str, Array]:
    """Return the parts of each row in y's units, which add up to y with the remainder.

    The parts add up under each member's transform. In y's units, each is what it adds to those
    before it.
    """
    specification = average.specification
    closed = state.structural_zeros.through(rows.blank())[0]
    # Under a curved transform the level of small counts would be their median, which is often 0.
    gaussian, members = smoothing_members(average, state, average.is_count(state.record))
    design = specification.design
    models = gaussian.models
    y = np.where(closed, np.nan, rows.usable())
    kinds, numbers = np.divmod(members, len(models))
    transforms = [specification.transforms[w] for w in kinds]

    smoother = StateSmoother(models.take(numbers), design, rows, ~np.isnan(y))
    z = np.column_stack([transform.encode(y) for transform in transforms])
    terms = smoother.states(z) * smoother.loadings[:, :, None]
    periods = np.array([wave.period for wave in design.waves])
    growth = [-1 - bool(design.calendar)] if design.saturation else []
    groups = {"level": np.array([BASE, LEVEL, *growth])}
    groups |= {f"season.{p:g}": TERMS + np.flatnonzero(periods == p) for p in design.periods}
    width = design.shapes.shape[1]
    names = covariates[:: design.lags + 1]
    first = TERMS + len(periods) + np.arange(width)
    groups |= {f"x.{name}": first + i * width for i, name in enumerate(names)}
    groups |= {"calendar": np.array([-1])} if design.calendar else {}
    sums = np.cumsum([terms[:, group].sum(axis=1) for group in groups.values()], axis=0)
    values = np.mean([w.decode(sums[:, :, m]) for m, w in enumerate(transforms)], axis=0)
    bounds = Bounds.of(
        specification.support, *np.array([[state.record.least], [state.record.greatest]])
    )
    values = np.clip(values, bounds.lower, bounds.upper)
    values[1:, closed] = 0.0
    parts = np.diff(values, axis=0, prepend=0)
    return dict(zip(groups, parts, strict=True)) | {"remainder": rows.y - values[-1]}


# ---- What a structural average believes, as numbers and as plain sentences
#
# The members differ in their transforms and their states, so most figures come from asking the
# average itself: what would it forecast if the next value were a little higher, or a little lower?

#: Without a season, the lasting effect of a surprise is read this many rows on.
_FAR = 10
#: With one, it is averaged over a cycle of at most this many rows.
_LONGEST_CYCLE = 400
#: A choice with less weight than this goes unmentioned.
_WORTH_NAMING = 0.05
#: A summary names this many covariates' effects.
_MOST_EFFECTS = 6
#: Normal scores whose quantiles average to a mean that no far tail disturbs.
_SCORES = special.ndtri((np.arange(20) + 0.5) / 20)[:, None]


def beliefs(
    average: ModelAverage, state: AverageState, clock: float, covariates: tuple[str, ...]
) -> Report:
    """Describe the average before the row that has this reading of the clock."""
    design = average.specification.design
    cycle = next((round(period) for period in design.periods if period <= _LONGEST_CYCLE), 0)
    n = 2 * (cycle or _FAR) + 1
    steps = np.arange(2 * (cycle or _FAR) + 1)
    X = np.repeat(np.array(design.centres)[:, None], n, axis=1)
    future = Rows(np.full(n, np.nan), average.specification.start, clock + steps, X)
    forecast = average.predict(state, future, steps)
    first, second = np.split(forecast.from_normal(_SCORES).mean(axis=0)[:-1], 2)
    level = first.mean() if cycle else first[0]
    slope = (second - first).mean() / len(first)
    widest = int(np.argmax(first > 0)) if state.structural_zeros.closed else 0
    low, high = forecast.take(np.array([widest])).ppf(np.array([[0.05], [0.95]]))[:, 0]

    params = {"level": float(level), "slope": float(slope)}
    response = _response(
        average, average.advance(state, future[:widest]), future[widest:], low, high
    )
    params["level.gain"] = float(response[:cycle].mean() if cycle else response[_FAR - 1])
    if cycle > 2:
        # The season's part is what stands out one cycle on, against the rows on either side.
        beside = response[cycle // 2 : cycle // 2 + cycle]
        params["season.gain"] = float(response[cycle - 1] - np.median(beside))
    effects = _effects(average, state, float(level))
    names = covariates[:: design.lags + 1]
    totals = effects[0].sum(axis=1)
    variances = effects[1]
    labels = [f"x.{name}" for name in names]
    weights = average.weights(state.evidence, state.record)
    shares = _shares(average, weights)
    effective = 1 / sum(float(weight @ weight) for weight in weights)
    named = [f"{share:.0%} {name}" for name, share in shares.items() if share >= _WORTH_NAMING]
    opening = [
        f"The forecast averages {sum(map(len, weights)):,} models, of which about {effective:.0f} "
        f"carry the weight: {_listed(named)}.",
        f"The level is about {level:.4g}, and is expected to change by {slope:+.2g} per step. "
        f"Its smoothing weight is about {max(params['level.gain'], 0):.2f}, which is the share of "
        "each forecast error by which it moves.",
        *_on_seasons(
            average,
            state,
            params.get("season.gain"),
            float(np.ptp(first - slope * np.arange(len(first)))),
        ),
        *_on_effects(names, *effects, np.array(design.units[:: design.lags + 1])),
        *(design.calendar.describe() if design.calendar else ()),
        f"The next {'open row' if widest else 'value'} is between {low:.4g} and {high:.4g} with "
        f"90% probability{', if the covariates are at their means' * bool(covariates)}.",
    ]
    if state.record.is_total(average.specification.support):
        opening.append("The series has never fallen, so it is forecast as a running total.")
    return Report(
        params=params | dict(zip(labels, totals.tolist(), strict=True)),
        stderr=dict(zip(labels, variances.tolist(), strict=True)),
        results={"selected_periods": design.periods, "model_weights": shares},
        opening=tuple(opening),
    )


def _response(
    average: ModelAverage, state: AverageState, future: Rows, low: float, high: float
) -> Array:
    """Return how far each later forecast moves, for each unit that the next value does."""
    steps = np.arange(len(future) - 1)
    means = []
    specification = average.specification
    if high == low and specification.support != "count":  # all on a bound, so try a usual change
        high = low + specification.transforms[0].unit * (-1 if low > 0 else 1)
    else:
        high = max(high, low + specification.resolution)
    for value in (low, high):
        row = Rows(np.array([value]), future.start, future.clock[:1], future.X[:, :1])
        after = average.advance(state, row)._replace(evidence=state.evidence)
        means.append(average.predict(after, future[1:], steps).mean())
    return (means[1] - means[0]) / (high - low)


def _effects(average: ModelAverage, state: AverageState, level: float) -> tuple[Array, Array]:
    """Return what one unit of each covariate adds to y at each lag, and the total's deviation.

    The deviation is NaN with lags, whose covariances aren't kept.
    """
    design = average.specification.design
    mean, square = np.zeros((2, len(design.precisions)))
    for i, share, members in average.draw(state.evidence, state.record) if design.units else ():
        effects, variances = average.kinds[i].effects(state.filters[i], members, level)
        mean += share * effects[len(design.waves) :].mean(axis=1)
        square += share * (effects**2 + variances)[len(design.waves) :].mean(axis=1)
    units = np.reshape(design.units, (-1, design.lags + 1))
    by_shape = mean[: len(units) * design.shapes.shape[1]].reshape(
        len(units), design.shapes.shape[1]
    )
    deviation = np.sqrt(np.maximum(square - mean**2, 0))[: len(units)] / units[:, 0]
    return by_shape @ design.shapes.T / units, deviation * (np.nan if design.lags else 1)


def _shares(average: ModelAverage, weights: list[Array]) -> dict[str, float]:
    """Return the weight of each transform and of the count members, the largest first."""
    shares: dict[str, float] = dict.fromkeys(
        (t.name for t in average.specification.transforms), 0.0
    )
    by_transform = weights[0].reshape(len(average.specification.transforms), -1).sum(axis=1)
    for transform, share in zip(
        average.specification.transforms, by_transform.tolist(), strict=True
    ):
        shares[transform.name] += share
    if len(weights) > 1:
        shares["negative binomial"] = float(weights[1].sum())
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _on_seasons(
    average: ModelAverage, state: AverageState, gain: float | None, swing: float
) -> list[str]:
    periods = average.specification.design.periods
    if not periods:
        return ["It has no season."]
    text = f"It has a season of {_listed([f'{period:g}' for period in periods])} rows."
    if gain is not None:
        text += (
            f" The {'shortest' if len(periods) > 1 else 'season'} spans about {swing:.3g} from "
            f"trough to peak, and its smoothing weight is about {max(gain, 0):.2f}."
        )
    if closed := len(state.structural_zeros.closed):
        text += (
            f" In {closed} of every {state.structural_zeros.period} rows the series is always zero."
        )
    return [text]


def _on_effects(labels: tuple[str, ...], mean: Array, deviation: Array, units: Array) -> list[str]:
    largest = np.argsort(-np.abs(mean).sum(axis=1) * units, kind="stable")[:_MOST_EFFECTS]
    if mean.shape[1] > 1:
        return [describe_lags(labels[i], mean[i]) for i in largest]
    named = [f"{labels[i]} adds {mean[i, 0]:.3g} ± {deviation[i]:.2g}" for i in largest]
    return [f"At this level, one unit more of {_listed(named)}."] if named else []


def _listed(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)
