"""The first fit in a new process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skng

FIT = """
import skng
from sktime.datasets import load_lynx

print(skng.__file__)
print(skng.JSForecaster("gamma", (2, 0)).fit(load_lynx()).get_fitted_params()["ar"][0])
"""


@pytest.mark.slow
def test_a_fit_works_where_compiled_code_cannot_be_cached(tmp_path):
    package = tmp_path / "skng"
    shutil.copytree(
        Path(skng.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in {module.parent for module in package.rglob("*.py")}:
        (folder / "__pycache__").touch()  # a file stops even root, as permissions wouldn't
    blocked = package / "__pycache__"
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(blocked))
    environment.pop("NUMBA_CACHE_DIR", None)
    output = subprocess.check_output([sys.executable, "-c", FIT], cwd=tmp_path, env=environment)
    source, coefficient = output.decode().splitlines()
    assert Path(source).parent == package
    assert float(coefficient) == pytest.approx(1.381, abs=0.002)
    assert not list(tmp_path.rglob("*.nbi"))
