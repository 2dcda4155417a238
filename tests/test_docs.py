"""Every code block of the manual and every example runs."""

import os
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from manual import DOCS, PAGES, ROOT, images_drawn_by, run_page

pytestmark = pytest.mark.slow

EXAMPLES = sorted(ROOT.glob("examples/*.py"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_page(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    try:
        run_page(page, images=tmp_path)
    finally:
        plt.close("all")


def test_every_image_is_drawn_by_one_page():
    drawn = [name for page in PAGES for name in images_drawn_by(page)]
    assert sorted(drawn) == sorted(path.name for path in (DOCS / "images").iterdir())


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.name)
def test_example(script, tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    result = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout
