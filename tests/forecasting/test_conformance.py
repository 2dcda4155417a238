"""sktime's and skpro's own checks, with nothing excluded."""

import pytest
from skpro.utils import check_estimator as check_distribution
from sktime.utils import check_estimator

import skng
from skng._data.distribution import PredictiveDistribution

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def assert_all_passed(results):
    assert results
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


@pytest.mark.parametrize(
    "estimator",
    [
        skng.JSForecaster,
        skng.NonGaussianARMAForecaster,
        skng.SEPARForecaster,
        skng.StructuralForecaster,
        skng.AutoNonGaussianForecaster,
        skng.PeriodicRegressionForecaster,
        skng.GlobalRegressionForecaster,
        skng.PathPipeline,
        skng.SeasonalPipeline,
        skng.MultiplicativeDeseasonalizer,
    ],
)
def test_estimator_conforms(estimator):
    assert_all_passed(check_estimator(estimator, verbose=False))


def test_distribution_conforms():
    assert_all_passed(check_distribution(PredictiveDistribution, verbose=False))
