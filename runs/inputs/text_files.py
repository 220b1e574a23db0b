"""The text of users' files, however their editor saved it."""

import codecs
import json
import logging
import stat
import tomllib
from pathlib import Path
from typing import Any

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.code_pages import decode_code_page

_log = logging.getLogger(__name__)

LARGEST_FILE_BYTES = 1 << 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_size(path: Path) -> None:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError("cannot be read: it is not a file")
    if status.st_size > LARGEST_FILE_BYTES:
        raise InputError("the file is larger than 1 GiB")


def read_text(path: Path, encoding: str | None = None) -> str:
    """UTF-8, UTF-16 or a code page that is told from the text, with any line ending."""
    check_size(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    text = _decoded_as(data, encoding) if encoding else _unicode(data)
    if text is None and b"\0" not in data:
        code_page, text = decode_code_page(data)
        _log.warning("%s is not UTF-8; its names are read as %s", path.name, code_page)
    if text is None or "\0" in text:
        raise InputError("this is not a text file; save it as UTF-8 text")
    return _unix(text)


def _decoded_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; name one such as cp1250") from None
    except ValueError:
        raise InputError(f"it is not written in {encoding}; check encoding") from None


def _unicode(data: bytes) -> str | None:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # With its mark a file is surely UTF-8, so stray bytes in it are damage.
    errors = "replace" if data.startswith(codecs.BOM_UTF8) else "strict"
    try:
        return data.decode(encoding or "utf-8-sig", errors)
    except UnicodeDecodeError:
        return None


def _unix(text: str) -> str:
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def read_tables(path: Path) -> dict[str, Any]:
    """A TOML file, or a JSON file with the same keys."""
    text = read_text(path)
    is_json = path.suffix.lower() == ".json"
    try:
        tables = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; it has typographic quotes, so retype them" if set(text) & set("“”") else ""
        raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}{hint}") from None
    if not isinstance(tables, dict):
        raise InputError("expected an object of keys and values")
    return tables


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table


def write_new(folder: Path, files: dict[str, str]) -> None:
    """Write texts by their names, but replace nothing."""
    for name in files:
        if (folder / name).exists():
            raise InputError(f"{folder / name} already exists; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
