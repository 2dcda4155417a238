"""What a structural average believes, as numbers and as plain sentences.

The members differ in their transforms and their states, so most figures come from asking the
average itself: what would it forecast if the next value were a little higher, or a little lower?
"""

import numpy as np
from scipy import special

from skng._engine.report import Report
from skng._engine.rows import Rows
from skng._models.shared.shrinkage import describe_lags
from skng._models.structural.average import Average, State
from skng._numerics.types import Array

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


def beliefs(average: Average, state: State, clock: float, covariates: tuple[str, ...]) -> Report:
    """Describe the average before the row that has this reading of the clock."""
    design = average.settings.design
    cycle = next((round(period) for period in design.periods if period <= _LONGEST_CYCLE), 0)
    n, steps = 2 * (cycle or _FAR) + 1, np.arange(2 * (cycle or _FAR) + 1)
    X = np.repeat(np.array(design.centres)[:, None], n, axis=1)
    future = Rows(np.full(n, np.nan), average.settings.start, clock + steps, X)
    forecast = average.predict(state, future, steps)
    first, second = np.split(forecast.from_normal(_SCORES).mean(axis=0)[:-1], 2)
    level, slope = (first.mean() if cycle else first[0]), (second - first).mean() / len(first)
    widest = int(np.argmax(first > 0)) if state.timetable.closed else 0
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
    names, totals, doubts = covariates[:: design.lags + 1], effects[0].sum(axis=1), effects[1]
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
    if state.record.is_total(average.settings.support):
        opening.append("The series has never fallen, so it is forecast as a running total.")
    return Report(
        params=params | dict(zip(labels, totals.tolist(), strict=True)),
        stderr=dict(zip(labels, doubts.tolist(), strict=True)),
        results={"selected_periods": design.periods, "model_weights": shares},
        opening=tuple(opening),
    )


def _response(average: Average, state: State, future: Rows, low: float, high: float) -> Array:
    """Return how far each later forecast moves, for each unit that the next value does."""
    steps, means = np.arange(len(future) - 1), []
    settings = average.settings
    if high == low and settings.support != "count":  # all on a bound, so try a usual change
        high = low + settings.transforms[0].unit * (-1 if low > 0 else 1)
    else:
        high = max(high, low + settings.resolution)
    for value in (low, high):
        row = Rows(np.array([value]), future.start, future.clock[:1], future.X[:, :1])
        after = average.advance(state, row)._replace(evidence=state.evidence)
        means.append(average.predict(after, future[1:], steps).mean())
    return (means[1] - means[0]) / (high - low)


def _effects(average: Average, state: State, level: float) -> tuple[Array, Array]:
    """Return what one unit of each covariate adds to y at each lag, and the total's deviation.

    The deviation is NaN with lags, whose covariances aren't kept.
    """
    design = average.settings.design
    mean, square = np.zeros((2, len(design.precisions)))
    for i, share, members in average.draw(state.evidence, state.record) if design.units else ():
        effects, doubts = average.kinds[i].effects(state.filters[i], members, level)
        mean += share * effects[len(design.waves) :].mean(axis=1)
        square += share * (effects**2 + doubts)[len(design.waves) :].mean(axis=1)
    units = np.reshape(design.units, (-1, design.lags + 1))
    own = mean[: len(units) * design.shapes.shape[1]].reshape(len(units), design.shapes.shape[1])
    deviation = np.sqrt(np.maximum(square - mean**2, 0))[: len(units)] / units[:, 0]
    return own @ design.shapes.T / units, deviation * (np.nan if design.lags else 1)


def _shares(average: Average, weights: list[Array]) -> dict[str, float]:
    """Return the weight of each transform and of the count members, the largest first."""
    shares: dict[str, float] = dict.fromkeys((t.name for t in average.settings.transforms), 0.0)
    by_transform = weights[0].reshape(len(average.settings.transforms), -1).sum(axis=1)
    for transform, share in zip(average.settings.transforms, by_transform.tolist(), strict=True):
        shares[transform.name] += share
    if len(weights) > 1:
        shares["negative binomial"] = float(weights[1].sum())
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _on_seasons(average: Average, state: State, gain: float | None, swing: float) -> list[str]:
    periods = average.settings.design.periods
    if not periods:
        return ["It has no season."]
    text = f"It has a season of {_listed([f'{period:g}' for period in periods])} rows."
    if gain is not None:
        text += (
            f" The {'shortest' if len(periods) > 1 else 'season'} spans about {swing:.3g} from "
            f"trough to peak, and its smoothing weight is about {max(gain, 0):.2f}."
        )
    if closed := len(state.timetable.closed):
        text += f" In {closed} of every {state.timetable.period} rows the series is always zero."
    return [text]


def _on_effects(labels: tuple[str, ...], mean: Array, deviation: Array, units: Array) -> list[str]:
    largest = np.argsort(-np.abs(mean).sum(axis=1) * units, kind="stable")[:_MOST_EFFECTS]
    if mean.shape[1] > 1:
        return [describe_lags(labels[i], mean[i]) for i in largest]
    named = [f"{labels[i]} adds {mean[i, 0]:.3g} ± {deviation[i]:.2g}" for i in largest]
    return [f"At this level, one unit more of {_listed(named)}."] if named else []


def _listed(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)
