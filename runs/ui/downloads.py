"""What the page hands out as files."""

import io
import tempfile
import zipfile
from pathlib import Path

from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.files.folder import RESOLVED
from mgcc.runs.results.files.resolved import write_resolved
from mgcc.runs.results.results import Results


def results_archive(results: Results) -> bytes:
    with tempfile.TemporaryDirectory() as name:
        results.save(name)
        return _zipped(Path(name))


def scenario_file(scenario: Scenario) -> tuple[str, bytes]:
    """A name and its content: one TOML file, or an archive if it needs data or scripts too."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_resolved(scenario, (), folder)
        path = (folder / RESOLVED).rename(folder / "scenario.toml")
        if list(folder.iterdir()) == [path]:
            return path.name, path.read_bytes()
        return "scenario.zip", _zipped(folder)


def _zipped(folder: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("*")):
            archive.write(path, path.relative_to(folder))
    return content.getvalue()
