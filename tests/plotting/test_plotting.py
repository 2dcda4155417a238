"""What the plots draw."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster
from statsmodels.tsa.stattools import acf
from support import copula_series

from skng import JSForecaster, NonGaussianARMAForecaster, diagnostics, plotting

Y = copula_series(stats.gamma(2), 300)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def drawn(figure):
    ax = figure.axes[0]
    return {artist.get_label(): artist for artist in [*ax.lines, *ax.collections]}


def heights(band):
    return np.unique(band.get_paths()[0].vertices[:, 1])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(300),
        pd.period_range("2000-01", periods=300, freq="M"),
        pd.date_range("2020-03-20", periods=300, freq="h", tz="Europe/London"),
    ],
    ids=["rows", "periods", "hours"],
)
@pytest.mark.parametrize("forecaster", [JSForecaster("gamma"), NaiveForecaster()], ids=str)
def test_the_fan_chart_draws_any_forecasters_intervals(forecaster, index):
    y, fh = Y.set_axis(index), [1, 2, 3]
    forecaster.fit(y[-33:-3])
    figure = plotting.plot_forecast(forecaster, fh, y[:-3], actual=y[-3:], coverage=[0.5, 0.9])
    figure.canvas.draw()
    artists = drawn(figure)
    assert_allclose(artists["History"].get_ydata(), y[:-3])
    assert_allclose(artists["Actual"].get_ydata(), y[-3:])
    assert_allclose(artists["Forecast"].get_ydata(), forecaster.predict(fh))
    for coverage in (50, 90):
        limits = forecaster.predict_interval(fh, coverage=coverage / 100)
        assert_allclose(heights(artists[f"{coverage}% interval"]), np.unique(limits))


def test_the_fan_chart_finds_the_history_and_takes_the_users_axes():
    figure, ax = pyplot.subplots()
    forecaster = JSForecaster("gamma").fit(Y.to_numpy())
    assert plotting.plot_forecast(forecaster, [2], actual=[1.0], history=40, ax=ax) is figure
    assert_allclose(drawn(figure)["History"].get_xydata(), np.c_[Y.index, Y][-40:])
    assert_allclose(drawn(figure)["Actual"].get_xydata(), [[301, 1]])


def test_the_fan_chart_picks_a_series_of_a_panel():
    wide = pd.DataFrame({"flow": Y, "load": 5 * Y})
    forecaster = JSForecaster("gamma").fit(pd.concat({"north": wide, "south": 2 * wide}))
    artists = drawn(plotting.plot_forecast(forecaster, [1, 2], series=("south", "load")))
    limits = forecaster.predict_interval([1, 2], coverage=0.95).loc["south", "load"]
    assert_allclose(heights(artists["95% interval"]), np.unique(limits))
    assert_allclose(artists["History"].get_ydata(), 10 * Y[-60:])
    with pytest.raises(ValueError, match="doesn't pick out one series"):
        plotting.plot_forecast(forecaster, [1, 2])


def test_the_diagnostic_panels_draw_the_quantile_residuals():
    forecaster = JSForecaster("gamma").fit(Y)
    u = diagnostics.quantile_residuals(forecaster)
    over_time, correlations, qq, pit = forecaster.plot_diagnostics().axes
    assert_allclose(over_time.lines[-1].get_ydata(), u)
    assert_allclose(correlations.lines[-1].get_ydata(), acf(u, nlags=24)[1:])
    assert_allclose(qq.lines[-1].get_ydata(), np.sort(u))
    expected = np.histogram(stats.norm.cdf(u), 10, (0, 1), density=True)[0]
    assert_allclose([bar.get_height() for bar in pit.containers[0]], expected)


def test_the_correlogram_draws_the_acf():
    ax = plotting.plot_correlogram(Y, 6, scores=False).axes[0]
    assert_allclose(ax.lines[-1].get_ydata(), acf(Y, nlags=6)[1:])


def test_the_marginal_is_the_fitted_density():
    forecaster = JSForecaster("lognormal").fit(Y)
    x, density = drawn(plotting.plot_marginal(forecaster))["Fitted lognormal"].get_data()
    params = forecaster.get_fitted_params()["params"]
    dist = stats.lognorm(params["marginal.s"], scale=params["marginal.scale"])
    assert_allclose(density, dist.pdf(x), atol=2e-3)


def test_the_marginal_of_counts_zeros_and_a_linear_model():
    counts = JSForecaster("poisson", (0, 0)).fit(Y.round())
    k, mass = drawn(plotting.plot_marginal(counts))["Fitted poisson"].get_data()
    assert_allclose(mass, stats.poisson(Y.round().mean()).pmf(k), atol=1e-4)

    zeros, share = JSForecaster("gamma", (0, 0)).fit((Y - 1).clip(0)), (Y < 1).mean()
    assert f"Exactly 0: {share:.1%}, fitted {share:.1%}" in drawn(plotting.plot_marginal(zeros))

    linear = NonGaussianARMAForecaster((0, 0), "normal").fit(Y)
    x, density = drawn(plotting.plot_marginal(linear))["Fitted model (simulated)"].get_data()
    assert_allclose(density, stats.norm(Y.mean(), Y.std(ddof=0)).pdf(x), atol=0.01)


def test_the_implied_acf_and_the_curve_of_a_lognormal_fit():
    forecaster = JSForecaster("lognormal", (1, 0)).fit(Y)
    s, phi = forecaster.get_fitted_params()["params"][["marginal.s", "ar.L1"]]
    artists = drawn(plotting.plot_implied_acf(forecaster, 5))
    expected = np.expm1(s * s * phi ** np.arange(1, 6)) / np.expm1(s * s)
    assert_allclose(artists["Implied by the fit"].get_ydata(), expected, rtol=1e-6)
    assert_allclose(artists["Observed"].get_ydata(), acf(Y, nlags=5)[1:])
    rho, curve = plotting.plot_correlation_curve(forecaster).axes[0].lines[0].get_data()
    assert_allclose(curve, np.expm1(s * s * rho) / np.expm1(s * s), atol=1e-7)


@pytest.mark.parametrize(
    "plot", [plotting.plot_marginal, plotting.plot_implied_acf, plotting.plot_correlation_curve]
)
def test_a_differenced_model_has_no_stationary_distribution_to_draw(plot):
    with pytest.raises(ValueError, match="differenc"):
        plot(JSForecaster("normal", (0, 1, 0)).fit(Y))
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"skng\[plot\]"):
        plotting.plot_correlogram(Y)


@pytest.mark.slow
def test_importing_skng_loads_neither_matplotlib_nor_scipy_signal():
    code = (
        "import skng, sys; sys.exit('matplotlib' in sys.modules or 'scipy.signal' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_posterior_of_any_arma_forecaster_can_be_drawn():
    y = copula_series(stats.norm(), 80)
    forecaster = JSForecaster("normal", (1, 0), method="bayes", effective_draws=20).fit(y)
    x, density = plotting.plot_posterior(forecaster, "ar.L1").axes[0].lines[0].get_data()
    assert density @ np.gradient(x) == pytest.approx(1, abs=0.02)
    with pytest.raises(TypeError, match="needs a NonGaussianARMAForecaster"):
        plotting.plot_posterior(forecaster, betas=[0])
