"""The manual's code runs, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.filterwarnings("ignore:The fit is not stationary")  # As the page says.
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for link in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / link).exists(), link


def test_the_meuse_example(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples" / "meuse.py"))["main"](tmp_path / "map.png")
    roots = re.findall(r"CVMSPE.*root (\d+) ppm", capsys.readouterr().out)
    assert len(roots) == 4
    assert max(map(int, roots)) < 0.7 * 366  # The deviation of the data.
    assert imread(tmp_path / "map.png")[..., :3].std() > 0.1
