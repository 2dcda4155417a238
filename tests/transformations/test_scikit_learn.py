"""The deseasonalizer as a scikit-learn transformer."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from skng import MultiplicativeDeseasonalizer as Deseasonalizer

NOT_APPLICABLE = {
    "check_methods_sample_order_invariance": "a row's place sets its season",
    "check_methods_subset_invariance": "a row's place sets its season",
    "check_fit1d": "a 1-D array is a series",
    "check_fit2d_predict1d": "a 1-D array is a series",
    "check_transformer_data_not_an_array": "lists are refused, as in sktime",
    "check_complex_data": "refused, in our own words",
    "check_dtype_object": "refused, in our own words",
    "check_estimators_empty_data_messages": "refused, in our own words",
    "check_fit2d_1sample": "refused, in our own words",
    "check_n_features_in_after_fitting": "refused, in our own words",
}


@pytest.mark.filterwarnings("ignore")
def test_the_checks_that_apply_pass():
    results = estimator_checks.check_estimator(
        Deseasonalizer(2), expected_failed_checks=NOT_APPLICABLE, on_fail=None
    )
    assert len(results) > 30
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


@pytest.mark.parametrize(
    "check",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
    ],
)
def test_names_and_output(check):
    getattr(estimator_checks, check)("deseasonalizer", Deseasonalizer(2))


def test_a_pipeline_can_ask_for_pandas():
    values = np.tile([[1.0, 6.0], [3.0, 2.0]], (4, 1))
    pipeline = make_pipeline(Deseasonalizer(2), StandardScaler(with_mean=False, with_std=False))
    result = clone(pipeline.set_output(transform="pandas")).fit_transform(values)
    pd.testing.assert_frame_equal(result, pd.DataFrame({"x0": [2.0] * 8, "x1": [4.0] * 8}))
    assert Deseasonalizer.get_class_tag("capability:update")
