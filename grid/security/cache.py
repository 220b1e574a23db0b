"""Trained trees kept as JSON, under a digest of everything they depend on."""

import contextlib
import hashlib
import json
import logging
import os
import uuid
from dataclasses import asdict, astuple, replace
from functools import cache
from pathlib import Path

import numpy as np
import platformdirs

from mgcc.grid.security.network import Network
from mgcc.grid.security.sampling import OperatingRange
from mgcc.grid.security.system import System
from mgcc.grid.security.training import (
    Errors,
    Leaf,
    NetworkErrors,
    TrainedTree,
    Training,
    train_tree,
)
from mgcc.grid.security.tree import Tree
from mgcc.kernels.locks import drive_has_no_locks

_log = logging.getLogger(__name__)


def cached_tree(system: System, ranges: OperatingRange, training: Training) -> TrainedTree:
    """The stored tree, or a new one if it is missing or damaged."""
    folder = Path(os.environ.get("MGCC_CACHE_DIR") or platformdirs.user_cache_dir("mgcc"))
    path = folder / "trees" / f"{_key(system, ranges, training)}.json"
    if trained := _stored(path):
        return trained
    with contextlib.ExitStack() as stack:
        # Of parallel runs, one trains and the others wait. With no lock, each trains.
        with contextlib.suppress(OSError, NotImplementedError):
            from filelock import FileLock

            path.parent.mkdir(parents=True, exist_ok=True)
            if not drive_has_no_locks(lock_file := path.with_suffix(".lock")):
                stack.enter_context(FileLock(lock_file))
        return _stored(path) or _trained(path, system, ranges, training)


def _stored(path: Path) -> TrainedTree | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return _parse(path.read_text("utf-8"))
    return None


def _trained(path: Path, system: System, ranges: OperatingRange, training: Training) -> TrainedTree:
    _log.info("Training the security tree on %d simulated losses of the grid", training.samples)
    trained = train_tree(system, ranges, training)
    try:
        _store(path, trained)
    except OSError as error:
        _log.warning("The tree cannot be kept (%s); set MGCC_CACHE_DIR to a writable folder", error)
    return trained


def _key(system: System, ranges: OperatingRange, training: Training) -> str:
    digest = hashlib.sha256(_code_digest())
    for array in (*system.solver.network, system.units, system.bus, *astuple(ranges)):
        digest.update(repr(np.shape(array)).encode() + np.asarray(array).tobytes())
    digest.update(repr((system.solver.infeed_pu, system.rules, training)).encode())
    return digest.hexdigest()[:32]


@cache
def _code_digest() -> bytes:
    """A changed model must not meet a tree that was trained on the old one."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def _checksum(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _parse(text: str) -> TrainedTree:
    stored = json.loads(text)
    content = stored["content"]
    if stored["checksum"] != _checksum(content):
        raise ValueError("the stored tree was changed")
    leaves = {int(index): Leaf(**leaf) for index, leaf in content["leaves"].items()}
    trained = TrainedTree(Tree.from_dict(content["tree"]), leaves, Errors(**content["test"]))
    if content["network"] is None:
        return trained
    *in_hz, on_frequency = content["network_test"].values()
    errors = NetworkErrors(in_hz[0], in_hz[1], Errors(**on_frequency))
    return replace(trained, network=Network(**content["network"]), network_test=errors)


def _store(path: Path, trained: TrainedTree) -> None:
    content = asdict(trained)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    draft.write_text(json.dumps({"checksum": _checksum(content), "content": content}), "utf-8")
    draft.replace(path)
