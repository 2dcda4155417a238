"""What every member of the automatic forecaster must do. Here no ensemble hides its errors."""

import pickle

import numpy as np
import pytest

from skng._engine import codecs
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.ensemble.model import Situation
from skng._models.kinds import MEMBERS
from skng._models.shared.task import Task

N, STEPS = 600, np.arange(6)
FUTURE = Rows.of(np.full(len(STEPS), np.nan), N)
RNG = np.random.default_rng(0)
MEANS = 20 + 8 * np.sin(2 * np.pi * np.arange(N) / 12)
SERIES = {
    "amounts": RNG.gamma(10, MEANS / 10),
    "gaps": np.where(np.arange(N) % 17 == 3, np.nan, RNG.gamma(10, MEANS / 10)),
    "counts": RNG.poisson(MEANS).astype(float),
    "constant": np.full(N, 5.5),
}


def offers():
    """Yield each form that a member has for each series that it is offered."""
    for name, y in SERIES.items():
        rows = Rows.of(y)
        task = Task(horizon=len(STEPS)).settled(rows)
        for member in MEMBERS:
            if not member.suits or member.suits(Situation(rows, rows.values(), task, False)):
                for form in member.model(task).forms(rows):
                    yield pytest.param((form, rows), id=f"{form.name}-{name}")


@pytest.fixture(scope="module", params=list(offers()))
def offer(request):
    model, rows = request.param
    return rows, model.fit_series(rows)


def quantile(fitted, score):
    return fitted.predict(FUTURE, STEPS).from_normal(np.full(len(STEPS), score))


def test_its_interval_holds_what_the_series_would_do(offer):
    rows, fitted = offer
    usual = np.nanmedian(rows.y.reshape(-1, 12), axis=0)[STEPS]
    low, high = quantile(fitted, -2.0), quantile(fitted, 2.0)
    assert np.all((low >= 0) & (low <= usual + 1e-6))
    assert np.all((high >= usual - 1e-6) & (high < 3 * usual))


def test_its_paths_follow_its_forecast(offer):
    _, fitted = offer
    paths = fitted.paths(FUTURE, Noise(4000, np.random.default_rng(1)))
    for score, share in ((-1.0, 0.1587), (1.0, 0.8413)):
        assert np.all(np.mean(paths < quantile(fitted, score) - 1e-6, axis=0) < share + 0.03)
        assert np.all(np.mean(paths <= quantile(fitted, score) + 1e-6, axis=0) > share - 0.03)


def test_it_notices_a_value_outside_its_support(offer):
    rows, fitted = offer
    assert fitted.surprise(Rows.of([rows.y[-12], -3.5], N))[0] == N + 1


def test_a_saved_copy_says_the_same(offer):
    rows, fitted = offer
    schema = pickle.loads(pickle.dumps(codecs.describe(fitted, rows)))
    copy = codecs.restore(schema, rows).advance(rows)
    np.testing.assert_allclose(quantile(copy, 1.0), quantile(fitted, 1.0), rtol=1e-9)
