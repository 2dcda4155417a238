"""Boosted trees as plain arrays, which outlive the version of scikit-learn that grew them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skng._numerics.jit import kernel
from skng._numerics.rounding import to_bits
from skng._numerics.types import Array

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
        nodes, sizes = np.concatenate(trees), np.array([len(tree) for tree in trees])
        roots, is_leaf = sizes.cumsum() - sizes, nodes["is_leaf"] == 1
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
            own[:stop].copy() for own in (self.splits, self.values, self.jumps)
        )
        return Trees(self.roots[:count], splits, values, jumps, self.intercept)

    def stages(self, X: Array, ends: Sequence[int]) -> Array:
        """Return the forecasts of examples, laid out (example, feature), after so many trees."""
        out = np.zeros((len(ends), len(X)))
        for row, own in zip(out, map(slice, [0, *ends], ends), strict=True):
            _add(self.roots[own], self.splits, self.values, self.jumps, X, row)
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
