"""A model gets its series as a batch, and what they have in common is worked out once."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import skng
from skng._distributions.base import Scaled
from skng._engine.fitted import Description, Fitted
from skng._engine.model import Batch, Fits, Model
from skng._engine.parallel import Shared, workspace
from skng._engine.rows import Rows, require_length
from skng._models.ensemble.model import Ensemble, Member
from skng._models.shared.task import Task
from skng._models.wrappers.bounded import SoftCap
from skng.families import Normal


class MeanFits(Fits):
    """Counts the series that it was asked about together."""

    sizes = []

    def forecast(self, rows, origins, steps):
        self.sizes.append(len(self))
        return super().forecast(rows, origins, steps)


@dataclass(frozen=True, eq=False)
class MeanFit(Fitted):
    """Forecasts the mean so far, with a spread that is given."""

    sd: float
    total: float = 0.0
    n: int = 0

    batch_class = MeanFits
    description = Description("mean", "real", 0, (0.0, 1.0))

    def advance(self, rows):
        return replace(self, total=self.total + rows.y.sum(), n=self.n + len(rows))

    def rewound(self):
        return MeanFit(self.sd)

    def predict(self, future, steps):
        ones = np.ones(len(steps))
        return Scaled(Normal(0.0, 1.0), self.total / self.n * ones, self.sd * ones)

    def paths(self, future, noise):
        return self.total / self.n + self.sd * noise.scores(len(future))


class Mean(Model):
    def __init__(self, sd):
        self.sd, self.name, self.sizes = sd, f"mean, sd {sd}", []

    def fit(self, batch):
        self.sizes.append(len(batch))
        return super().fit(batch)

    def fit_series(self, rows):
        require_length(len(rows), 2)
        return MeanFit(self.sd).advance(rows)


def test_the_default_is_a_loop_in_which_one_failure_is_no_others():
    fits = Mean(1.0).fit(Batch.of([Rows.of([1, 3]), Rows.of([5]), Rows.of([2, 4, 6])]))
    fits = fits.update([Rows.of([8], 2), Rows.of([7], 1), Rows.of([], 3)])
    futures, zeros = [Rows.of([np.nan], 3)] * 3, [np.zeros(1, int)] * 3
    first, failed, last = fits.forecast(futures, zeros, zeros)
    assert (first.mean(), last.mean()) == (4, 4)
    assert isinstance(failed, skng.DataError) and "too short" in str(failed)


def test_a_member_gets_all_its_series_at_once_even_behind_a_wrapper():
    right, wide = Mean(1.0), Mean(30.0)
    members = Member("right", lambda task: right), Member("wide", lambda task: wide)
    rows = [Rows.of(y) for y in np.random.default_rng(0).normal(size=(5, 150))]
    MeanFits.sizes.clear()
    fits = SoftCap(Ensemble(Task(()), members)).fit(Batch.of(rows))
    # Each is fitted once to be validated, and once to be used.
    assert (right.sizes, wide.sizes, MeanFits.sizes) == ([5, 5], [5, 5], [5, 5])
    assert [fit.members[0].sd for fit in fits] == [1.0] * 5


def test_shared_results_last_as_long_as_their_workspace_and_keep_to_their_budget():
    shared, computed = Shared(budget=2), []

    def get(key):
        return shared.get(key, lambda: computed.append(key) or key)

    with workspace():
        assert [get(key) for key in "abacab"] == list("abacab")
    get("a")
    assert computed == list("abcba")


@pytest.mark.parametrize(
    "forecaster",
    [
        skng.StructuralForecaster(),
        skng.JSForecaster("lognormal", (1, 0), sp="auto"),
        skng.AutoNonGaussianForecaster(),
    ],
    ids=lambda forecaster: type(forecaster).__name__,
)
def test_more_series_take_no_more_work_on_dates(forecaster, monkeypatch):
    months, calls, date_range = pd.date_range("2015", periods=60, freq="MS"), [], pd.date_range
    monkeypatch.setattr(pd, "date_range", lambda *a, **k: calls.append(1) or date_range(*a, **k))

    def count(n_series):
        calls.clear()
        y = pd.DataFrame(np.random.default_rng(0).lognormal(size=(60, n_series)), months)
        forecaster.clone().fit(y[:-3]).update(y[-3:], update_params=False).predict([1, 2])
        return len(calls)

    assert 0 < count(24) <= count(8)
