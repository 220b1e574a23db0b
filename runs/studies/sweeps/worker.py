"""One run of a sweep, as a worker does it, from nothing but what it was sent."""

import logging
import os
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from mgcc.agents.errors import PolicyError
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario.loading import Scenario, load_scenario
from mgcc.runs.results.files.folder import INPUTS, RESOLVED
from mgcc.runs.simulation.code_digest import code_digest
from mgcc.runs.simulation.streaming.chunked_model import ChunkedModel
from mgcc.runs.simulation.streaming.stream import Stream

Outcome = dict[str, Any]  # with a `summary` or an `error`
_ONE_AT_A_TIME = threading.Lock()  # scripts share the process's modules and path


def run_variant(code: str, seed: int, paths: Sequence[str], *contents: bytes) -> Outcome:
    if code != code_digest():
        return {"error": "the worker has another version of mgcc; install the same one there"}
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as name, _forgetting_modules(paths):
        for path, content in zip(paths, contents, strict=True):
            (Path(name) / path).parent.mkdir(parents=True, exist_ok=True)
            (Path(name) / path).write_bytes(content)
        try:
            with redirect_stdout(sys.stderr):
                scenario = _load_quietly(Path(name) / RESOLVED, seed)
                return {"summary": Stream(ChunkedModel(scenario), None).run()}
        except (InputError, PolicyError) as error:
            return {"error": str(error).replace(f"{Path(name) / INPUTS}{os.sep}", "")}


def _load_quietly(path: Path, seed: int) -> Scenario:
    """Its warnings were shown when it was packed."""
    logger = logging.getLogger("mgcc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        return load_scenario(path, {"seed": seed})
    finally:
        logger.setLevel(level)


@contextmanager
def _forgetting_modules(paths: Sequence[str]) -> Iterator[None]:
    """Or a module's state, and its old code, would carry over to the worker's next run."""
    own = {Path(Path(path).parts[1]).stem for path in paths if path.endswith(".py")}
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in set(sys.modules) - before:
            if name.partition(".")[0] in own:
                del sys.modules[name]
