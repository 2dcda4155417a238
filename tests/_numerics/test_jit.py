"""The cache of compiled code never serves a kernel whose callee has changed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

HEAD = "from skng._numerics import inner as part, kernel\n"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["kernel", "part"])
def test_an_edit_to_a_called_kernel_reaches_its_caller(kind, tmp_path):
    caller = "from inner import inner\n@kernel\ndef outer(x):\n    return inner(x)\nprint(outer(1))"
    (tmp_path / "outer.py").write_text(HEAD + caller)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    for step in (1, 20):
        (tmp_path / "inner.py").write_text(f"{HEAD}@{kind}\ndef inner(x):\n    return x + {step}")
        output = subprocess.check_output(
            [sys.executable, "outer.py"], cwd=tmp_path, env=environment
        )
        assert int(output) == 1 + step
