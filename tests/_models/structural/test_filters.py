"""The structural filters against statsmodels, scipy and their own prior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

from skng._engine.noise import Noise
from skng._engine.parallel import workspace
from skng._engine.rows import Rows
from skng._models.shared.task import Task
from skng._models.structural import counts, gains, kernels
from skng._models.structural.average import ModelAverage
from skng._models.structural.components import StateSmoother
from skng._models.structural.design import Modulus, StructuralDesign
from skng._models.structural.gaussian import GaussianMembers
from skng._models.structural.members import Weighting
from skng._models.structural.model import Structural
from skng._models.structural.prior import DIFFUSE, Specification, StateSpaceModels, draw_models

PLAIN_BAYES = Weighting(power=1, cooling=0, memory=1, recent_power=0, ahead=0, lead=np.inf)
NOISE, LEVEL, SLOPE, SEASON, AR, RHO = 0.8, 0.2, 0.01, 0.03, 0.5, 0.6


def at_their_word(models, rows, design):
    """Return the plain posterior over some models, with a known scale of 1 and no clipping."""
    rule = np.array(models.rule)
    rule[[kernels.RECENT_RATE, kernels.USUAL_RATE]], rule[kernels.CLIP] = 0, np.inf
    models = replace(models, rule=rule, change=np.ones(len(models)))
    specification = Specification.of(rows, design.periods, "real")
    specification = replace(
        specification, design=design, transforms=(Modulus(1, 0, 1),), changes=(1.0,)
    )
    average = ModelAverage(specification, models, None, PLAIN_BAYES)
    vars(average)["kinds"] = (GaussianMembers(models, specification, is_robust=False),)
    return average


@pytest.fixture(scope="module")
def pair():
    """Return one model of ours and of statsmodels', with gaps, a season and a covariate."""
    rng, n, t = np.random.default_rng(0), 100, np.arange(112.0)
    x = rng.normal(size=112)
    y = rng.normal(size=112).cumsum() + 2 * np.sin(2 * np.pi * t / 5.5) + x
    y[[3, 40, 41, 70]], y[n:] = np.nan, np.nan
    rows = Rows(y, 0, t, x[None])
    shocks = np.array([[0, LEVEL, AR, SLOPE, 0, *[SEASON] * 4, 0]]).T
    initial = np.array([[DIFFUSE, 0, AR / (1 - RHO**2), 4, 0, *[9] * 4, 25]]).T
    persistence = np.array([[1, 1, RHO, 1, 1, 0]]).T
    models = StateSpaceModels(
        persistence, shocks, np.array([NOISE]), initial, np.zeros((6, 1)), np.ones(1)
    )
    ours = at_their_word(models, rows[:n], StructuralDesign((5.5,), 0, (0,), (1,), (99,), (1,)))

    return ours, in_statsmodels(y[:n], x[:n]), rows[:n], rows[n:]


def in_statsmodels(y, x):
    model = UnobservedComponents(
        y,
        "local linear trend",
        freq_seasonal=[{"period": 5.5, "harmonics": 2}],
        autoregressive=1,
        exog=x,
        mle_regression=False,
    )
    variances = [DIFFUSE, 4, 9, 9, 9, 9, AR / (1 - RHO**2), 25]
    model.ssm.initialize_known(np.eye(8)[0] * y[np.isfinite(y)][0], np.diag(variances))
    return model.smooth([NOISE, LEVEL, SLOPE, SEASON, AR, RHO])


def test_one_model_is_statsmodels(pair):
    ours, theirs, rows, future = pair
    state = ours.advance(ours.initial(), rows)
    forecast, expected = (
        ours.predict(state, future, np.arange(12)),
        theirs.get_forecast(12, exog=future.X.T),
    )
    np.testing.assert_allclose(forecast.mean(), expected.predicted_mean, rtol=1e-6)
    np.testing.assert_allclose(forecast.variance(), expected.var_pred_mean, rtol=1e-6)
    np.testing.assert_allclose(
        forecast.ppf(np.array([[0.05], [0.95]])).T, expected.conf_int(alpha=0.1), rtol=1e-6
    )
    assert state.evidence[0][0, 0, 0] == pytest.approx(theirs.llf_obs[1:].sum())
    np.testing.assert_allclose(ours.one_step(rows).mean(), theirs.forecasts[0], atol=1e-6)


def test_forecasts_from_origins_are_scored_as_statsmodels_would(pair):
    ours, theirs, rows, _ = pair
    span, expected = ours.specification.span, theirs.llf_obs.copy()
    # The first origin has too few values behind it to be scored.
    for origin in range(2 * span, len(rows) + 1 - span, span):
        forecast = theirs.get_prediction(origin, origin + span - 1, dynamic=True)
        density = stats.norm(forecast.predicted_mean, forecast.se_mean)
        expected[origin : origin + span] = density.logpdf(rows.y[origin : origin + span])
    evidence = ours.advance(ours.initial(), rows[: origin + span]).evidence[0]
    assert evidence[0, 1, 0] == pytest.approx(np.nansum(expected[1 : origin + span]))


def test_the_smoother_is_statsmodels(pair):
    ours, theirs, rows, _ = pair
    loadings = gains.loadings_of(ours.specification.design.columns(rows))
    smoother = StateSmoother(
        ours.kinds[0].models, ours.specification.design, rows, ~np.isnan(rows.y)
    )
    terms = smoother.states(rows.y[:, None])[:, :, 0] * loadings
    np.testing.assert_allclose(terms[:, :2].sum(axis=1), theirs.level.smoothed, atol=1e-5)
    np.testing.assert_allclose(
        terms[:, 5:9].sum(axis=1), theirs.freq_seasonal[0].smoothed, atol=1e-5
    )


@pytest.mark.parametrize("row", [0, 3, 20, 40, 42, 99])
def test_a_row_given_the_others_is_what_statsmodels_fills_in(pair, row):
    ours, _, rows, _ = pair
    smoother = StateSmoother(
        ours.kinds[0].models, ours.specification.design, rows, ~np.isnan(rows.y)
    )
    variances = smoother.left_out_variances()
    theirs = in_statsmodels(np.where(np.arange(100) == row, np.nan, rows.y), rows.X[0])
    design = theirs.model["design", :, :, row][0]
    assert smoother.left_out_means(rows.y[:, None], variances)[row, 0] == pytest.approx(
        design @ theirs.smoothed_state[:, row], abs=1e-4
    )
    assert variances[row, 0] == pytest.approx(
        design @ theirs.smoothed_state_cov[:, :, row] @ design + NOISE, rel=0.02
    )


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("count", [0, 4, 30])
def test_a_censored_count_is_a_truncated_negative_binomial(count, side):
    k = np.arange(400)
    masses = stats.nbinom.pmf(k, 4, 0.4) * (side * (k - count) >= 0)
    expected = np.log(masses.sum()), k @ masses / masses.sum()
    assert counts._meet(float(count), float(side), 6.0, 15.0) == pytest.approx(expected, abs=1e-7)


def test_paths_have_statsmodels_covariances(pair):
    ours, theirs, rows, future = pair
    # Each path is linear in its scores, so unit scores give the columns of a Cholesky factor.
    noise = Noise(13, np.random.default_rng(0), np.eye(13, 12))
    paths = ours.paths(ours.advance(ours.initial(), rows), future, noise)
    factor, last = paths[:12] - paths[12], theirs.get_forecast(12, exog=future.X.T)
    np.testing.assert_allclose((factor**2).sum(axis=0), last.var_pred_mean, rtol=1e-6)
    # After a first value one deviation high, the path follows the new forecast.
    surprised = in_statsmodels(np.append(rows.y, paths[0, 0]), np.append(rows.X, future.X[0, 0]))
    np.testing.assert_allclose(
        paths[0, 1:], surprised.forecast(11, exog=future.X[0, 1:]), rtol=1e-5
    )


@pytest.mark.parametrize(("low", "high"), [(-np.inf, -0.4), (0.5, 1.5), (-1, np.inf), (40, 41)])
def test_an_interval_is_a_truncated_t(low, high):
    dist, (error, hidden, mass) = stats.t(6, 0.3, 2 * kernels.T_SCALE), np.empty((3, 1))
    kernels._meet_interval(
        float(low), float(high), np.array([0.3]), np.array([2.0]), error, hidden, mass
    )
    probability = dist.sf(low) - dist.sf(high)
    assert probability <= mass[0] <= probability + 1.001 * kernels.WILD
    moment = integrate.quad(lambda z: (z - 0.3) * dist.pdf(z), low, high)[0]
    assert error[0] == pytest.approx(moment / probability)


def test_moving_back_is_the_transpose_of_moving_on():
    rng = np.random.default_rng(0)
    persistence, (a, b) = rng.random((6, 3)), rng.normal(size=(2, 5, 3))
    moved, pulled = a.copy(), b.copy()
    kernels.move(moved, persistence)
    kernels.move_back(pulled, persistence)
    np.testing.assert_allclose((moved * b).sum(axis=0), (a * pulled).sum(axis=0))


def test_gains_are_shared_only_where_the_gaps_agree():
    rng = np.random.default_rng(0)
    first, second, gappy = rng.normal(size=(3, 70))
    gappy[30] = np.nan
    fits = [
        Structural(Task((4.0,))).fit_series(Rows.of(y, start))
        for y, start in ((first, 0), (second, 7), (gappy, 0))
    ]
    with workspace():
        a, b, c = (fit.state.filters[0].covariance for fit in fits)
    assert a is b
    assert fits[0].state.filters[0].covariance is not a  # nothing outlives the workspace
    assert not np.allclose(a.P, c.P)


def draw_from_prior(models, design, n, rng):
    model = models.take(np.array([rng.integers(len(models))]))
    x = np.sqrt(model.initial) * rng.normal(size=model.initial.shape)
    y = np.empty(n)
    for t, loading in enumerate(gains.loadings_of(design.columns(Rows.of(y)))):
        y[t] = (loading @ x + np.sqrt(model.noise) * rng.normal())[0]
        base, level, ar, slope, drift = x[:5]
        p = model.persistence
        x[:5] = (
            base + drift,
            p[1] * level + slope,
            p[2] * ar,
            p[3] * slope - p[5] * level,
            p[4] * drift,
        )
        x += np.sqrt(model.shocks) * rng.normal(size=x.shape)
    return y


@pytest.mark.slow
@pytest.mark.parametrize("n", [8, 40])
def test_it_is_calibrated_on_its_own_prior(n):
    rng, design, steps = np.random.default_rng(n), StructuralDesign((4.0,)), np.array([0, 5])
    models, ranks = draw_models(512, False, False, (4.0,), ()), []
    for _ in range(1000):
        rows = Rows.of(draw_from_prior(models, design, n + 6, rng))
        average = at_their_word(models, rows[:n], design)
        forecast = average.predict(
            average.advance(average.initial(), rows[:n]), rows[n:].blank(), steps
        )
        ranks.append(special.ndtr(forecast.to_normal(rows.y[n + steps])))
    for rank in np.transpose(ranks):
        assert stats.kstest(rank, "uniform").pvalue > 0.01
        assert np.mean(np.abs(rank - 0.5) < 0.45) == pytest.approx(0.9, abs=0.025)
