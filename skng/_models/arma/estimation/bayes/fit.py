"""From a maximum-likelihood fit to its posterior."""

from dataclasses import replace

from skng._engine.fitted import Fitted
from skng._engine.report import Description
from skng._models.arma.estimation.bayes.general import sample_around
from skng._models.arma.estimation.bayes.ledolter import is_ledolters, sample_ledolter
from skng._models.arma.estimation.mle import MLEFit
from skng._models.arma.fit import Fit
from skng._numerics.types import Array


class Improper(MLEFit):
    """A constant or perfect fit has no posterior. It keeps its point forecast until a refit."""

    @property
    def description(self) -> Description:
        return replace(super().description, provisional=True)


def posterior_around(wanted: int, prior: Array, top: Fit) -> Fitted:
    """Sample until `wanted` draws are effective. `prior` holds the masses of Ledolter's β."""
    if top.degenerate:
        return Improper.like(top)
    if is_ledolters(top.model.spec) and top.training.censoring is None and not top.model.resolution:
        return sample_ledolter(top, prior, wanted)
    return sample_around(top, wanted) if len(top.x) else top
