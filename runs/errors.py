"""The error for anything that the user can mend."""

import difflib
import importlib.util
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_LISTED = 12


class InputError(ValueError):
    """A file, a setting or an argument is wrong. The message says where and how."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file or a key in front of each line of an error raised inside."""
    try:
        yield
    except InputError as error:
        lines = str(error).splitlines()
        raise InputError("\n".join(f"{where}: {line}" for line in lines)) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about a word that is not among the known ones."""
    choices = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(word.lower(), choices, 1, cutoff=0.6)
    if nearest:
        return f"did you mean {choices[nearest[0]]!r}?"
    listed = ", ".join(list(choices.values())[:_LISTED]) + (
        ", ..." if len(choices) > _LISTED else ""
    )
    return f"choose from {listed}" if choices else "there are none"


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f'this needs {module}; in the mgcc folder, run: pip install ".[{extra}]"; '
                "for a wheel or a git URL, name the extra in the same way"
            )
