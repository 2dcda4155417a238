"""Reads the code blocks and tables of the manual. Run as a script, it redraws the images."""

import contextlib
import io
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
#: A Python block, and the image that it draws if one follows it directly.
_BLOCK = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```$(\n\n!\[[^]]*\]\((docs/)?images/(?P<image>.+)\))?",
    re.MULTILINE,
)
#: Sharp at the width of a page, and about 20 kB a plot.
_DPI, _COLOURS = 100, 64


def images_drawn_by(path):
    """Return the file names of the images that a page's own code draws."""
    return [block["image"] for block in _BLOCK.finditer(path.read_text("utf-8")) if block["image"]]


def run_page(path, images=None):
    """Run a page's Python blocks in one namespace, and return it. Tracebacks cite the page.

    Given a folder as `images`, save there the `figure` of each block that an image follows.
    """
    text, namespace = path.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in _BLOCK.finditer(text):
        lines_before = text.count("\n", 0, block.start("code"))
        namespace.pop("figure", None)
        exec(compile("\n" * lines_before + block["code"], str(path), "exec"), namespace)
        if images and block["image"]:
            _save_small(namespace["figure"], images / block["image"])
    return namespace


def _save_small(figure, path):
    from PIL import Image  # matplotlib depends on it

    figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DPI)
    image = Image.open(buffer).convert("RGB")
    image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def table_under(path, heading):
    """Return the rows of the first table after a heading, as dictionaries by column."""
    section = path.read_text(encoding="utf-8").split(f"# {heading}\n")[1]
    lines = re.search(r"(^\|.*\n)+", section, re.MULTILINE)[0].splitlines()
    names, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(names, row, strict=True)) for row in rows]


def redraw():
    """Run each page that draws an image, with this clone's code and not an installed copy."""
    from matplotlib import pyplot

    sys.path.insert(0, str(ROOT))
    for page in filter(images_drawn_by, PAGES):
        with contextlib.chdir(ROOT), contextlib.redirect_stdout(io.StringIO()):
            run_page(page, DOCS / "images")
        pyplot.close("all")  # or pandas may draw on an earlier page's figure
        print(f"{page.name}: {', '.join(images_drawn_by(page))}")


if __name__ == "__main__":
    redraw()
