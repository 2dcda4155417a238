"""Fits a model of one series to each series of a batch, on the workers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from skng._engine.batch import Batch, Estimate
from skng._engine.covariates import Covariates
from skng._engine.model import FittedBatch, Model, SeriesModel
from skng._engine.rows import RedundantColumnError, Rows


@dataclass(frozen=True)
class PerSeries(Model):
    """Each series on its own. One that fails gets its error in place of an estimate."""

    model: SeriesModel

    def fit(self, batch: Batch) -> FittedBatch:
        return FittedBatch(fit_each([self.model] * len(batch), batch))


def fit_each(models: Sequence[SeriesModel], batch: Batch) -> list[Estimate | ValueError]:
    """Fit each series that is wanted with a model of its own."""
    return batch.run.attempts(
        [
            partial(_estimate, model, series.rows, batch.covariates, series.earlier)
            for model, series in zip(models, batch.series, strict=True)
            if series.is_wanted
        ]
    )


def _estimate(
    model: SeriesModel, rows: Rows, covariates: Covariates, earlier: Estimate | None
) -> Estimate:
    """Fit with the covariates that the series can show, less any that the model finds redundant."""
    covariates = covariates.screen(rows)
    while True:
        is_same = earlier and earlier.covariates.labels == covariates.labels
        fit = partial(model.refit, earlier.fitted) if earlier and is_same else model.fit
        try:
            return Estimate(fit(covariates.expand(rows)), covariates)
        except RedundantColumnError as error:
            if covariates.screened is None:
                raise
            covariates = covariates.without([covariates.terms[error.row // (covariates.lags + 1)]])
