"""Saved models are plain data, and go on as their twins do."""

import io
import json
import os
import pickle
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from composition_support import lognormal, panel_of, quarterly, seasonal
from fixtures.make_saved_models import behaviour, models
from sktime.forecasting.naive import NaiveForecaster

import skng
from skng._saving import schema

TESTS = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def fitted():
    return models()


@pytest.mark.parametrize(
    "path",
    sorted(TESTS.glob("fixtures/format_*/*.pickle")),
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_models_from_earlier_releases_open(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    actual = behaviour(pickle.loads(path.read_bytes()))
    assert actual["index"] == expected["index"]
    np.testing.assert_allclose(actual["values"], expected["values"], rtol=1e-6)


def test_this_format_has_a_fixture_of_each_kind(fitted):
    saved = (TESTS / "fixtures" / f"format_{saving.FORMAT}").glob("*.pickle")
    assert {path.stem for path in saved} == set(fitted)


class PlainOnly(pickle.Unpickler):
    def find_class(self, module, name):
        package = module.partition(".")[0]
        is_public = package == "skng" and name in skng.__all__
        assert is_public or package in ("numpy", "builtins", "datetime"), f"{module}.{name}"
        return super().find_class(module, name)


def test_pickles_name_only_the_estimators_and_numpy(fitted):
    dated_labels = lognormal().fit(panel_of({pd.Timestamp("2020"): quarterly()}))
    for model in (*fitted.values(), dated_labels):
        twin = PlainOnly(io.BytesIO(pickle.dumps(model))).load()
        assert behaviour(twin) == behaviour(deepcopy(model))


def test_a_loaded_model_refits_as_its_twin_does():
    y = quarterly()
    for model in (lognormal(), seasonal(), seasonal(NaiveForecaster())):
        twin = pickle.loads(pickle.dumps(model.fit(y[:60], fh=[1, 2])))
        assert twin.update(y[60:]).predict().equals(model.update(y[60:]).predict())


def test_a_newer_format_is_refused(fitted, monkeypatch):
    for name in ("js", "pipeline", "deseasonalizer"):
        with monkeypatch.context() as patch:
            patch.setattr(saving, "FORMAT", saving.FORMAT + 1)
            saved = pickle.dumps(fitted[name])
        with pytest.raises(ValueError, match="Upgrade skng"):
            pickle.loads(saved)


READER = """
import json, pickle, sys
import joblib
from sktime.base import load
from fixtures.make_saved_models import behaviour

def opened(name):
    with open(f"{name}.pickle", "rb") as file:
        return pickle.load(file), joblib.load(f"{name}.joblib"), load(name)

print(json.dumps({name: [behaviour(model) for model in opened(name)] for name in sys.argv[1:]}))
"""


@pytest.mark.slow
def test_round_trips_in_a_new_process(fitted, tmp_path):
    for name, model in fitted.items():
        (tmp_path / f"{name}.pickle").write_bytes(pickle.dumps(model))
        joblib.dump(model, tmp_path / f"{name}.joblib")
        model.save(tmp_path / name).close()
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(TESTS), str(TESTS.parent)])}
    command = [sys.executable, "-c", READER, *fitted]
    output = subprocess.check_output(command, cwd=tmp_path, env=env)
    expected = {name: [behaviour(deepcopy(model))] * 3 for name, model in fitted.items()}
    assert json.loads(output) == expected
