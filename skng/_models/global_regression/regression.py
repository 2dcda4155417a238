"""From examples to a forecast distribution of the standardised value.

A ridge regression for each band of steps carries on levels, trends and cycles, and boosted trees
mend its errors. Both are fitted several times, each without one fold of the dates. The errors on
those unseen dates then teach the spread and the shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skng._distributions.base import QuantileTable
from skng._models.global_regression import SETTINGS
from skng._models.global_regression.features import FeatureTable
from skng._models.shared.direct import band_ends, band_of, error_growth, shrunken_gaps
from skng._numerics import Array, kernel
from skng._numerics.special import to_bits
from skng._numerics.tables import SCORES

#: A leaf keeps this many significant bits, which is far more than its examples settle.
_BITS = 8


@dataclass(frozen=True, eq=False)
class Trees:
    """Nodes in depth-first order, so that a left child follows its parent."""

    #: The first node of each tree.
    roots: Array
    #: A split's feature, times 2, plus 1 if a missing value goes left. It is -1 at a leaf.
    splits: Array
    #: A split's threshold, or a leaf's value.
    values: Array
    #: How far on a split's right child is.
    jumps: Array
    intercept: float

    @classmethod
    def of(cls, booster: Any, features: Array) -> "Trees":
        """Copy a histogram booster that was fitted to these of the features."""
        trees = [stage[0].nodes for stage in booster._predictors]
        nodes = np.concatenate(trees)
        sizes = np.array([len(tree) for tree in trees])
        roots = sizes.cumsum() - sizes
        is_leaf = nodes["is_leaf"] == 1
        splits = 2 * features[nodes["feature_idx"]] + nodes["missing_go_to_left"]
        jumps = nodes["right"] + np.repeat(roots, sizes) - np.arange(len(nodes))
        return cls(
            roots,
            np.where(is_leaf, -1, splits).astype(np.int32),
            np.where(is_leaf, to_bits(nodes["value"], _BITS), nodes["num_threshold"]).astype(
                np.float32
            ),
            np.where(is_leaf, 0, jumps).astype(np.int32),
            float(booster._baseline_prediction.item()),
        )

    def first(self, count: int) -> "Trees":
        """Return the earliest trees."""
        stop = np.append(self.roots, len(self.splits))[count]
        splits, values, jumps = (
            by_node[:stop].copy() for by_node in (self.splits, self.values, self.jumps)
        )
        return Trees(self.roots[:count], splits, values, jumps, self.intercept)

    def stages(self, X: Array, ends: Sequence[int]) -> Array:
        """Return the forecasts of examples, laid out (example, feature), after so many trees."""
        out = np.zeros((len(ends), len(X)))
        for row, trees in zip(out, map(slice, [0, *ends], ends), strict=True):
            _add(self.roots[trees], self.splits, self.values, self.jumps, X, row)
        return self.intercept + out.cumsum(axis=0)

    def predict(self, X: Array) -> Array:
        """Return the forecasts of all the trees."""
        return self.stages(X, [len(self.roots)])[0]


@kernel
def _add(roots: Array, splits: Array, values: Array, jumps: Array, X: Array, out: Array) -> None:
    for root in roots:
        for i in range(len(X)):
            node = root
            while splits[node] >= 0:
                x = X[i, splits[node] >> 1]
                goes_left = x <= values[node] if x == x else splits[node] & 1 == 1
                node += 1 if goes_left else jumps[node]
            out[i] += values[node]


class OpaqueTrees(NamedTuple):
    """A booster whose trees couldn't be copied. It is slower, and is saved as it stands."""

    booster: Any
    features: Array
    n_trees: int

    def first(self, count: int) -> "OpaqueTrees":
        """Return the earliest trees."""
        return self._replace(n_trees=count)

    def stages(self, X: Array, ends: Sequence[int]) -> Array:
        """Do as `Trees.stages` does. Having no trees is taken as having the first."""
        if not len(X):
            return np.empty((len(ends), 0))
        stages = self.booster.staged_predict(X[:, self.features])
        forecasts = np.array(list(islice(stages, max(*ends, 1))))[np.maximum(ends, 1) - 1]
        return np.log(forecasts) if self.booster.loss == "gamma" else forecasts

    def predict(self, X: Array) -> Array:
        """Return the forecasts of all the trees."""
        return self.stages(X, [self.n_trees])[0]


# ---- From examples to a forecast distribution of the standardised value

#: Errors are measured at these normal scores, and the shape goes on straight beyond them.
_KNOTS = np.linspace(-3, 3, 25)


class Examples(NamedTuple):
    """What is learnt from."""

    table: FeatureTable
    targets: Array
    steps: Array
    folds: Array
    #: How many of the last features the forecast must not fall with.
    n_signed: int
    #: How many different rows are among the targets.
    n_rows: int
    has_floor: bool


@dataclass(frozen=True, eq=False)
class BoostedRegression:
    """The centre, the spread and the shape."""

    #: The last step of each band, and its coefficients.
    ends: Array
    coefficients: Array
    #: Each fold's model of what the linear part leaves, and the features that those take.
    boosters: tuple[Any, ...]
    n_signed: int
    #: The mean size of errors by band, and the log of what the features multiply that by.
    sizes: Array
    spread: Trees | OpaqueTrees
    #: The limits between the shapes' groups, and each one's quantiles at `_KNOTS`.
    limits: Array
    shapes: Array
    has_floor: bool

    def forecast(self, table: FeatureTable, steps: Array) -> QuantileTable:
        """Return the distributions of examples."""
        bands = band_of(self.ends, steps)
        linear = np.einsum("fr,rf->r", _design(table), self.coefficients[bands])
        X = _inputs(table, linear)
        centre = linear + np.mean([booster.predict(X) for booster in self.boosters], axis=0)
        size = self.sizes[bands] * np.exp(self.spread.predict(X))
        which = np.searchsorted(self.limits, _room(table, linear, size, self.has_floor))
        return QuantileTable(
            self._tables, which, centre, size * np.maximum(steps / self.ends[-1], 1) ** self._growth
        )

    @cached_property
    def _tables(self) -> Array:
        slopes = np.diff(self.shapes, axis=1) / np.diff(_KNOTS)
        nodes = np.clip(np.searchsorted(_KNOTS, SCORES) - 1, 0, len(_KNOTS) - 2)
        return self.shapes[:, nodes] + slopes[:, nodes] * (SCORES - _KNOTS[nodes])

    @cached_property
    def _growth(self) -> float:
        earlier = int(band_of(self.ends, self.ends[-1] / 6))
        return error_growth(
            self.sizes[-1] / self.sizes[earlier], self.ends[-1] / self.ends[earlier]
        )


def regress(examples: Examples, regressor: Any, seed: int) -> BoostedRegression:
    """Fit all three parts. `regressor` stands in for the boosted trees, unless it is None."""
    table, targets, steps, folds = examples[:4]
    ends = band_ends(int(steps.max()), SETTINGS.band_growth)
    bands = np.searchsorted(ends, steps)
    design = _design(table)
    # Examples that share a target say less than their number suggests.
    weight = min((examples.n_rows / len(targets)) ** 0.5, 1)
    by_fold = [_ridge(design, targets, bands, weight * (folds != k)) for k in range(SETTINGS.folds)]
    unseen = np.empty(len(targets))
    errors = np.empty(len(targets))
    boosters = []
    for k, coefficients in enumerate(by_fold):
        linear = np.einsum("fr,rf->r", design, coefficients[bands])
        in_fold = folds == k
        X = _inputs(table, linear)
        left = targets - linear
        boosters.append(_boost(examples, X, left, in_fold, regressor, seed + k))
        unseen[in_fold] = linear[in_fold]
        errors[in_fold] = left[in_fold] - boosters[-1].predict(X[in_fold])
    sizes, spread = _spread(examples, X := _inputs(table, unseen), errors, bands, seed)
    size = sizes[bands] * np.exp(spread.predict(X))
    limits, shapes = _shapes(
        errors / size, _room(table, unseen, size, examples.has_floor), examples.n_rows
    )
    coefficients = to_bits(np.mean(by_fold, axis=0), 20)
    return BoostedRegression(
        ends,
        coefficients,
        tuple(boosters),
        examples.n_signed,
        sizes,
        spread,
        limits,
        shapes,
        examples.has_floor,
    )


def _design(table: FeatureTable) -> Array:
    """A missing value is taken to lie at the level."""
    return np.vstack([np.nan_to_num(table.linear), np.ones(len(table.level))])


def _inputs(table: FeatureTable, linear: Array) -> Array:
    return np.ascontiguousarray(np.vstack([linear, table.linear, table.other], dtype=np.float32).T)


def _room(table: FeatureTable, linear: Array, size: Array, has_floor: bool) -> Array:
    """Return what sets an error's shape: its room above zero, or else just its size."""
    return (np.sinh(linear.clip(-5, 5)) + table.level / table.unit) / size if has_floor else size


def _ridge(design: Array, targets: Array, bands: Array, weights: Array) -> Array:
    """Return each band's coefficients, shrunk towards its neighbours' and they towards zero."""
    numbers = np.arange(bands.max() + 1)
    members = [np.flatnonzero((bands == band) & (weights > 0)) for band in numbers]
    parts = [(design[:, rows], targets[rows], weights[rows]) for rows in members]
    nearness = SETTINGS.nearness ** np.abs(numbers[:, None] - numbers)
    identity = np.eye(len(design))
    coefficients = np.zeros((len(parts), len(design)))
    for _ in range(3):  # rounds of iteratively reweighted least squares
        # 1. Measure each band's errors, with some help from its neighbours.
        errors = [y - beta @ X for (X, y, _), beta in zip(parts, coefficients, strict=True)]
        totals = np.array([np.abs(band_errors).sum() for band_errors in errors])
        sizes = totals @ nearness / (list(map(len, errors)) @ nearness) + 1e-6
        # 2. Huber's weights let large errors count as in a median, and make the penalties follow
        #    the noise.
        gram = np.empty((len(parts), len(design), len(design)))
        moment = np.empty((len(parts), len(design), 1))
        for band, (X, y, w) in enumerate(parts):
            weighted = X * (w / (sizes[band] * np.maximum(np.abs(errors[band]), sizes[band])))
            gram[band] = weighted @ X.T
            moment[band, :, 0] = weighted @ y
        # 3. Solve for what nearby bands share, and then for what each adds.
        near = np.tensordot(nearness, gram, 1) + SETTINGS.shared_precision * identity
        shared = np.linalg.solve(near, np.tensordot(nearness, moment, 1))
        added = np.linalg.solve(gram + SETTINGS.band_precision * identity, moment - gram @ shared)
        coefficients = (shared + added)[..., 0]
    return coefficients


def _varying(X: Array) -> Array:
    """Return the features that a tree could split on. It needs one, whatever that is."""
    varying = np.flatnonzero(np.fmax.reduce(X, initial=-np.inf) > np.fmin.reduce(X, initial=np.inf))
    return varying if len(varying) else np.zeros(1, int)


def _grow(
    X: Array, y: Array, is_unseen: Array, n_signed: int, **options: Any
) -> Trees | OpaqueTrees:
    """Boost on the seen examples, and keep as many trees as help on the others."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    features = _varying(X[~is_unseen])
    rising = (features >= X.shape[1] - n_signed).astype(int)
    booster = HistGradientBoostingRegressor(early_stopping=False, monotonic_cst=rising, **options)
    booster.fit(X[~is_unseen][:, features], y[~is_unseen])
    trees: Trees | OpaqueTrees
    try:
        trees = Trees.of(booster, features)
    except (AttributeError, LookupError, TypeError, ValueError):  # its private layout has changed
        trees = OpaqueTrees(booster, features, booster.n_iter_)
    counts = [*range(0, booster.n_iter_, SETTINGS.trees_in_a_lot // 3), booster.n_iter_]
    forecasts = trees.stages(X[is_unseen], counts)
    truth = y[is_unseen]
    if booster.loss == "gamma":
        losses = forecasts + truth * np.exp(-forecasts)
    else:
        losses = (forecasts - truth) ** 2
    return trees.first(counts[int(np.argmin(losses.sum(axis=1)))])


class UserRegressor(NamedTuple):
    """A user's regressor, fitted to some of the features with their gaps filled."""

    regressor: Any
    features: Array
    centres: Array
    units: Array

    def inputs(self, X: Array) -> Array:
        """Return the standardised features."""
        return np.nan_to_num((X[:, self.features] - self.centres) / self.units)

    def predict(self, X: Array) -> Array:
        """Return the regressor's forecasts."""
        return np.ravel(self.regressor.predict(self.inputs(X))) if len(X) else np.empty(0)


def _boost(
    examples: Examples, X: Array, y: Array, is_unseen: Array, regressor: Any, seed: int
) -> Any:
    if regressor is None:
        # A small panel pays for only a few small trees.
        leaves, lots = (
            int(np.clip(examples.n_rows**0.5 / share, 2, most))
            for share, most in ((4, 31), (16, SETTINGS.most_lots))
        )
        least = max(20, 8 * len(y) // examples.n_rows)
        sizes = {
            "max_iter": SETTINGS.trees_in_a_lot * lots,
            "max_leaf_nodes": max(leaves, 4),
            "min_samples_leaf": least,
        }
        return _grow(
            X,
            y,
            is_unseen,
            examples.n_signed,
            random_state=seed,
            **SETTINGS.centre_booster,
            **sizes,
        )
    from sklearn.base import clone

    features = _varying(seen := X[~is_unseen])
    used = seen[:, features].astype(float)
    borrowed = UserRegressor(
        clone(regressor), features, np.nanmean(used, axis=0), np.nanstd(used, axis=0) + 1e-30
    )
    if examples.n_signed:
        borrowed.regressor.set_params(
            monotonic_cst=(features >= X.shape[1] - examples.n_signed).astype(int)
        )
    borrowed.regressor.fit(borrowed.inputs(seen), y[~is_unseen])
    return borrowed


def _spread(
    examples: Examples, X: Array, errors: Array, bands: Array, seed: int
) -> tuple[Array, Trees | OpaqueTrees]:
    """Learn the size of errors. It can't follow a signed covariate, which would move the mean."""
    mean = np.abs(errors).mean() + 1e-9
    sizes = (np.bincount(bands, np.abs(errors)) + 5 * mean) / (np.bincount(bands) + 5)
    relative = np.clip(np.abs(errors) / sizes[bands], 0.02, 30)
    least = max(40, 15 * len(errors) // examples.n_rows)
    options = {
        "max_iter": 2 * SETTINGS.trees_in_a_lot,
        "max_leaf_nodes": int(np.clip(examples.n_rows**0.5 / 8, 3, 16)),
        "min_samples_leaf": least,
    }
    unsigned = np.ascontiguousarray(X[:, : X.shape[1] - examples.n_signed])
    return sizes, _grow(
        unsigned,
        relative,
        examples.folds == SETTINGS.folds - 1,
        0,
        random_state=seed,
        **SETTINGS.spread_booster,
        **options,
    )


def _shapes(errors: Array, room: Array, n_rows: int) -> tuple[Array, Array]:
    """Return the limits between groups, and the quantiles of each group's scaled errors."""
    n_groups = int(np.clip(n_rows // SETTINGS.rows_per_shape, 1, SETTINGS.most_shapes))
    limits = np.unique(np.quantile(room, np.arange(1, n_groups) / n_groups))
    groups = np.searchsorted(limits, room)
    middle = len(_KNOTS) // 2
    shapes = []
    for group in range(len(limits) + 1):
        sample = errors[groups == group] if np.sum(groups == group) > 1 else errors
        quantiles = np.quantile(sample, special.ndtr(_KNOTS))
        size = np.abs(sample).mean() + 1e-9
        gaps = shrunken_gaps(
            np.diff(quantiles), _KNOTS, n_rows / n_groups, size, prior_count=1, most_trust=0.999
        )
        shape = np.append(0, gaps.cumsum())
        shapes.append(shape - shape[middle] + quantiles[middle])
    return limits, np.array(shapes)
