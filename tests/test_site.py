"""The manual builds as a site that works from a folder, and a broken link stops the build."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from support.browser import watched

pytest.importorskip("sphinx")
pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


def build(source, site):
    command = [sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", source, site]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_reader_finds_a_page_by_searching_offline(browser_context, tmp_path):
    built = build(ROOT / "docs", tmp_path)
    assert built.returncode == 0, built.stderr
    with watched(browser_context, tmp_path.as_uri()) as page:
        page.goto((tmp_path / "index.html").as_uri())
        expect(page.locator(".sidebar-tree .caption")).to_have_text(
            ["Tutorials", "Guides", "Reference"]
        )
        page.get_by_placeholder("Search").fill("net metering")
        page.keyboard.press("Enter")
        page.locator("#search-results").get_by_role("link", name="Tariffs > Net metering").click()
        expect(page.locator("h1")).to_contain_text("Tariffs")


def test_a_broken_link_or_a_page_outside_the_navigation_fails(tmp_path):
    docs = tmp_path / "docs"
    docs.mkdir()
    for name in ("conf.py", "index.md"):
        shutil.copy(ROOT / "docs" / name, docs)
    readme = "# Start\n\n## Manual\n\n### Guides\n\n| Page |\n|---|\n| [One](docs/one.md) |\n"
    (tmp_path / "README.md").write_text(readme)
    (docs / "one.md").write_text("# One\n\n[Page](gone.md) and [part](../README.md#nowhere)\n")
    (docs / "unlisted.md").write_text("# Unlisted\n")
    built = build(docs, tmp_path / "site")
    assert built.returncode != 0
    assert all(name in built.stderr for name in ("gone", "nowhere", "unlisted"))
