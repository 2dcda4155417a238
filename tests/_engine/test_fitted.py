"""Every kind of fitted model keeps to the one interface."""

from dataclasses import replace

import numpy as np
import pytest
from fixtures.make_saved_models import MODELS
from scipy import stats
from support import copula_series

from skng import JSForecaster
from skng._engine.noise import Noise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KINDS = ["js", "arma", "gaps", "zeros", "garch", "bayes", "auto", "pipeline", "periodic"]


@pytest.fixture(scope="module", params=KINDS)
def series(request):
    model = MODELS[request.param]()
    return getattr(model, "_engine", model)._series()


def test_rolling_forecasts_are_those_that_a_cutoff_there_gives(series):
    """The other side is a user's route: move the cutoff, filter the history afresh, and predict."""
    origins, steps, p = np.array([8, 11, 12, 40]), np.array([0, 1, 4]), np.array([[0.1], [0.9]])
    rolled = series.fitted.rewound().rolling(series.rows(), origins, steps).ppf(p)
    cutoffs = (series.history.start + origins).tolist()
    expected = [series.moved_to(k).distribution(k + steps, None).ppf(p) for k in cutoffs]
    np.testing.assert_allclose(rolled, np.hstack(expected), rtol=1e-6)
    # No forecast may have seen its own row.
    rows = series.rows()
    changed = replace(rows, y=np.where(np.arange(len(rows)) < 12, rows.y, rows.y[::-1]))
    early = series.fitted.rewound().rolling(changed, origins[:3], steps).ppf(p)
    np.testing.assert_allclose(early, rolled[:, :9], rtol=1e-6)


def test_paths_follow_the_scores_that_are_passed_in(series):
    future = series.future(series.known + np.arange(3), None)
    scores = np.random.default_rng(0).normal(size=(500, 3))
    paths = series.fitted.paths(future, Noise(500, np.random.default_rng(1), scores))
    assert paths.shape == (500, 3)
    higher = series.fitted.paths(future, Noise(500, np.random.default_rng(1), scores + 1))
    assert (higher[:, 0] >= paths[:, 0]).all() and higher.mean() > paths.mean()


def test_a_path_of_a_gaussian_ar_is_its_closed_form():
    forecaster = JSForecaster(stats.norm(), (1, 0), method="mle").fit(
        y := copula_series(stats.norm(), 100)
    )
    (phi,), series = forecaster.get_fitted_params()["ar"], forecaster._series()
    noise = Noise(1, np.random.default_rng(0), np.array([[1.0, -2.0]]))
    first = phi * y.iloc[-1] + (1 - phi**2) ** 0.5
    expected = [[first, phi * first - 2 * (1 - phi**2) ** 0.5]]
    paths = series.fitted.paths(series.future(np.array([101]), None), noise)
    np.testing.assert_allclose(paths, expected, atol=1e-6)
