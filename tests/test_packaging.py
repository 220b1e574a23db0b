import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_subpackage_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(("mgcc", *path.parent.relative_to(ROOT).parts))
        for folder in ("agents", "grid", "kernels", "market", "runs")
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(listed) == found
