"""A first guess at the level of a series that has no values, from its static attributes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skng._engine.rows import Rows
from skng._models.global_regression.features import Covariate, column_of
from skng._numerics.running import held
from skng._numerics.types import Array

#: Each effect is shrunk as if by this many series that lack it.
_PENALTY = 0.5
#: An attribute with more categories than this is an identifier.
_MOST_LEVELS = 200


@dataclass(frozen=True, eq=False)
class Levels:
    """A ridge regression of the levels' asinh, which is their log unless they are near zero."""

    attributes: tuple[Covariate, ...]
    width: float
    centre: float
    effects: Array

    @classmethod
    def fit(
        cls, every: Sequence[Rows], covariates: Sequence[Covariate], span: int
    ) -> tuple["Levels", Array]:
        """Also return each series' guess from the others alone."""
        attributes = tuple(
            own
            for own in covariates
            if own.column.is_static and len(own.column.levels or ()) <= _MOST_LEVELS
        )
        levels = np.array([rows.y[~np.isnan(rows.y)][:span].mean() for rows in every])
        sizes = [np.abs(rows.y[~np.isnan(rows.y)]).mean() for rows in every]
        width = 0.1 * float(np.median(sizes) or np.mean(sizes) or 1.0)
        z = np.arcsinh(levels / width)
        X = np.array([_terms(attributes, rows) for rows in every]).reshape(len(every), -1)
        inverse = np.linalg.solve(X.T @ X + _PENALTY * np.eye(X.shape[1]), X.T)
        effects = inverse @ (z - z.mean())
        unseen = z - (z - z.mean() - X @ effects) / (1 - np.einsum("nf,fn->n", X, inverse))
        return cls(attributes, width, float(z.mean()), effects), _level(unseen, width)

    def guess(self, rows: Rows) -> float:
        """Return the level of a series with these rows' attributes."""
        return float(_level(self.centre + _terms(self.attributes, rows) @ self.effects, self.width))


def _level(z: Array, width: float) -> Array:
    """A level of exactly zero would give no hint of the series' size."""
    return width * np.sinh(np.where(z == 0, 1.0, z))


def _terms(attributes: Sequence[Covariate], rows: Rows) -> Array:
    terms = [np.empty(0)]
    for own in attributes:
        value = held(column_of(rows, own.column))[-1]
        if own.column.levels is None:
            terms.append(np.nan_to_num(np.arcsinh([(value - own.centre) / own.unit])))
        else:
            terms.append(1.0 * (np.arange(len(own.column.levels)) == value))
    return np.concatenate(terms)
