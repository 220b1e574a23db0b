"""The settings with which Sphinx builds the manual as a site. The README is its front page."""

import re
from pathlib import Path

README = Path(__file__).parents[1] / "README.md"

project = "mgcc"
extensions = ["myst_parser"]
myst_heading_anchors = 4  # as a git host makes them, so that the same links work in both
smartquotes = False
highlight_language = "text"

html_theme = "furo"
html_title = "mgcc manual"
html_copy_source = False
html_show_copyright = False
html_use_index = False
# A browser does not let a page from a file read other files, which the excerpts would need.
html_show_search_summary = False


def navigation(readme):
    """A group in the sidebar for each table of pages under the README's heading "Manual"."""
    for group in readme.partition("\n## Manual\n")[2].split("\n### ")[1:]:
        caption = group.partition("\n")[0]
        pages = re.findall(r"^\| \[(.+?)\]\(docs/(.+?)\.md\)", group, re.M)
        entries = "\n".join(f"{title} <{path}>" for title, path in pages)
        yield f"```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{entries}\n```"


def put_readme_in_front(app, name, source):
    if name == "index":
        readme = README.read_text("utf-8")
        source[0] = "\n".join([readme.replace("](docs/", "]("), *navigation(readme)])
    else:
        source[0] = source[0].replace("../README.md", "index.md")


def setup(app):
    app.connect("source-read", put_readme_in_front)
