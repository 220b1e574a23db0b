"""Finding a policy by name: a built-in one, `file.py:name` or `module:name`."""

import importlib
import sys
import traceback
from pathlib import Path
from types import ModuleType

from mgcc.agents.policies.view import Policy, PolicyError, View
from mgcc.market.bids import Bid


def truthful(view: View) -> Bid:
    """Bid what the device really costs."""
    bid: Bid = view.truthful
    return bid


POLICIES: dict[str, Policy] = {"truthful": truthful}


def script_of(reference: str) -> str | None:
    """The file that a reference names, if it names one."""
    source = reference.rpartition(":")[0]
    return source if source.endswith(".py") else None


class PolicyLoader:
    """Runs each file once for a model, so that no state carries over from another run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._scripts: dict[Path, ModuleType] = {}

    def load(self, policy: object) -> Policy:
        if isinstance(policy, str):
            policy = POLICIES.get(policy) or self._find(policy)
        if isinstance(policy, type):
            try:
                policy = policy()
            except Exception as error:
                raise PolicyError(describe_exception(error)) from error
        if not (callable(policy) or callable(getattr(policy, "bid", None))):
            raise PolicyError(f"a policy is a function or has a bid method; {policy!r} is neither")
        return policy  # type: ignore[return-value]

    def _find(self, reference: str) -> object:
        source, _, name = reference.rpartition(":")
        if not source:
            raise PolicyError(
                f'there is no policy {reference!r}; use {", ".join(POLICIES)}, "file.py:name" '
                'or "module:name"'
            )
        script = script_of(reference)
        if script and not (self._folder / script).is_file():
            raise PolicyError(f"there is no file {self._folder / script}")
        try:
            module = self._run(self._folder / script) if script else importlib.import_module(source)
        except Exception as error:
            raise PolicyError(f"{source} does not load: {describe_exception(error)}") from error
        if not hasattr(module, name):
            raise PolicyError(f"{source} defines no {name!r}")
        return getattr(module, name)

    def _run(self, path: Path) -> ModuleType:
        if path not in self._scripts:
            module = ModuleType(f"mgcc_script_{path.stem}")
            module.__file__ = str(path)
            sys.modules[module.__name__] = module  # dataclasses look their module up here
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
            self._scripts[path] = module
        return self._scripts[path]


def describe_exception(error: BaseException) -> str:
    """The exception, with the last line that it passed in the user's file."""
    ours = ("<", str(Path(__file__).parent))
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(ours)
    ]
    lines = [
        f" ({f.filename}, line {f.lineno})" for f in frames if f.filename == frames[0].filename
    ]
    return f"{type(error).__name__}: {error}{lines[-1] if lines else ''}"
