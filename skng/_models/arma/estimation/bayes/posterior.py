"""What every posterior offers."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.report import Caveat, Description, Report
from skng._engine.rows import Rows
from skng._models.arma.estimation.estimates import point_report
from skng._models.arma.fit import Fit
from skng._numerics.types import Array


@dataclass(frozen=True, eq=False)
class Posterior(Fitted):
    """Forecasts that average over weighted draws of the parameters."""

    #: One model near the middle of the posterior. Records and checks use it.
    centre: Fit

    @abstractmethod
    def sample(self) -> tuple[dict[str, Array], Array]:
        """Return the draws of each parameter, labelled as estimates are, and their weights."""

    @property
    @abstractmethod
    def effective(self) -> float:
        """How many independent draws the sample is worth."""

    @property
    def description(self) -> Description:
        return replace(self.centre.description, warnings=self.centre.warnings)

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return (self.centre,)

    def report(self) -> Report:
        values, weights = self.sample()
        table = np.reshape(list(values.values()), (len(values), len(weights)))
        means = table[:, 0] + (table - table[:, :1]) @ weights  # exact for a fixed parameter
        centred = table - means[:, None]
        covariance = (weights * centred) @ centred.T
        remark = (
            "Estimates and errors are posterior means and standard deviations. For exact "
            "intervals, call posterior_summary()."
        )
        return replace(
            point_report(self.centre),
            params=dict(zip(values, means.tolist(), strict=True)),
            stderr=dict(zip(values, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
            covariance=covariance,
            facts=(f"Posterior draws {len(weights):,}   Effective {self.effective:,.0f}",),
            remarks=(remark,),
        )

    def tail_index(self) -> float:
        return self.centre.tail_index()

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        return self.centre.smooth(rows, wanted)

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        return self.centre.simulate(rows, noise)


def sampling_caveats(top: Fit, effective: float, wanted: int) -> tuple[Caveat, ...]:
    """Return the warnings of the likelihood's top that still matter, and any about the sample."""
    warnings = top.warnings if top.converged else ()  # the top only starts the sampler
    if effective >= wanted:
        return warnings
    text = (
        f"The posterior sample is worth only {effective:,.0f} effective draws, short of "
        f"{wanted:,}. The data may not identify the model: try a lower order."
    )
    return (*warnings, Caveat("few draws", text))
