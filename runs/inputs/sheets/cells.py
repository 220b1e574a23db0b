"""A file as rows of text cells, whatever its format."""

import csv
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mgcc.runs.errors import InputError, require_extra, suggest
from mgcc.runs.inputs.sheets.delimiters import detect_delimiter, given_delimiter
from mgcc.runs.inputs.text_files import LARGEST_FILE_BYTES, check_size, read_text

Cells = NDArray[np.object_]
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 12_000_000, 5000, 200_000_000
HEAD_ROWS = 500  # titles, notes and the header lie within these
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PARQUET = (".parquet", ".pq")
_CHUNK_ROWS = 300  # few, or the garbage collector spends its time on them
_JOIN = "\0"  # which no text file holds
_COMMENT = re.compile(r"(?m)^[ \t]*(?:#(?!N/A|N/V|[A-Z/0]+[!?]|[,;\t])|//).*")


class Sheet:
    """The rows that are not blank. Each column is kept as a few long strings, to save memory."""

    def __init__(
        self, rows: Iterable[tuple[int, Sequence[str]]], delimiter: str = "", name: str = ""
    ) -> None:
        """`rows` come with their numbers. With no `delimiter`, numbers have decimal points."""
        self.delimiter, self.name, self.width = delimiter, name, 0
        self.comments: list[tuple[int, str]] = []
        self._chunks: list[tuple[int, list[str]]] = []
        self._split: list[Cells] = []
        lines: list[NDArray[np.int64]] = [np.zeros(0, np.int64)]
        filled, count = (row for row in rows if "".join(row[1]).strip()), 0
        while chunk := list(islice(filled, _CHUNK_ROWS)):
            self.width, count = max(self.width, *(len(row) for _, row in chunk)), count + len(chunk)
            check_shape(count, self.width)
            columns = zip_longest(*(row for _, row in chunk), fillvalue="")
            self._chunks.append((len(chunk), [_JOIN.join(map(str.strip, c)) for c in columns]))
            lines.append(np.array([line for line, _ in chunk], np.int64))
        self.lines = np.concatenate(lines)
        self.head = self.block(0, HEAD_ROWS)

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, index: int, start: int = 0, stop: int | None = None) -> Cells:
        stop = len(self) if stop is None else min(stop, len(self))
        cells, first = np.full(max(stop - start, 0), "", object), 0
        for size, columns in self._chunks:
            low, high = max(start, first), min(stop, first + size)
            if low < high and index < len(columns):
                parts = columns[index].split(_JOIN)
                cells[low - start : high - start] = parts[low - first : high - first]
            first += size
        return cells

    def keep_split(self) -> None:
        """Spend the memory on separate cells, for a sheet from which many sets of rows are read."""
        self._split = self._split or [self.column(index) for index in range(self.width)]

    def cells(self, rows: NDArray[np.int64], column: int) -> Cells:
        return (self._split[column] if column < len(self._split) else self.column(column))[rows]

    def block(self, start: int, stop: int) -> Cells:
        """By row and column."""
        columns = [self.column(index, start, stop) for index in range(self.width)]
        return np.column_stack(columns) if columns else np.zeros((0, 0), object)

    def take(self, rows: Sequence[int] | NDArray[np.int64]) -> Cells:
        """Some rows from anywhere in the sheet, by row and column."""
        if self._split:
            return np.column_stack([column[np.asarray(rows, np.int64)] for column in self._split])
        cells = np.full((len(rows), self.width), "", object)
        # Every chunk but the last is full.
        chunk_of_row, within = np.divmod(np.asarray(rows, np.int64), _CHUNK_ROWS)
        for chunk in np.unique(chunk_of_row).tolist():
            wanted = np.flatnonzero(chunk_of_row == chunk)
            for index, joined in enumerate(self._chunks[chunk][1]):
                parts = joined.split(_JOIN)
                cells[wanted, index] = [parts[row] for row in within[wanted].tolist()]
        return cells

    def row(self, index: int) -> list[str]:
        return list(self.head[index] if index < len(self.head) else self.take([index])[0])


def check_shape(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"it is too large: the limits are {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns and "
            f"{MOST_CELLS:,} cells"
        )


def plain(name: str) -> str:
    """A name without the differences of case and spacing."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def read_sheets(
    path: Path, wanted: str | None = None, encoding: str | None = None, delimiter: str | None = None
) -> list[Sheet]:
    """Those that are not empty, or the one that is named. It checks the user's settings itself."""
    suffix = path.suffix.lower()
    if wanted is not None and suffix not in WORKBOOKS:
        raise InputError("sheet is for workbooks only; remove it")
    for key, setting in (("encoding", encoding), ("delimiter", delimiter)):
        if setting is not None and suffix in (*WORKBOOKS, *_PARQUET):
            raise InputError(f"{key} is for text files only; remove it")
    if suffix in WORKBOOKS:
        sheets = list(_workbook(path, wanted))
    elif suffix in _PARQUET:
        sheets = [_parquet(path)]
    else:
        sheets = [text_sheet(read_text(path, encoding), delimiter)]
    if not any(map(len, sheets)):
        raise InputError("the file is empty")
    return [sheet for sheet in sheets if len(sheet)]


def text_sheet(text: str, delimiter: str | None = None) -> Sheet:
    check_shape(text.count("\n"), 1)
    comments, line, position = [], 1, 0
    for found in _COMMENT.finditer(text):
        line, position = line + text.count("\n", position, found.start()), found.start()
        comments.append((line, found[0].strip().lstrip("#/ ")))
    # Blanked, not dropped, so that rows keep their numbers.
    text = _COMMENT.sub("", text.rstrip("\x1a")) if comments else text.rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?\n', text)
    if delimiter is not None:
        delimiter = given_delimiter(delimiter)
    else:
        delimiter = declared[1] if declared else detect_delimiter(text[:200_000], HEAD_ROWS)
    lines = (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = ((reader.line_num, row) for row in reader)
        sheet = Sheet(islice(rows, 1 if declared else 0, None), delimiter)
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}; is a quote left open?") from None
    sheet.comments = comments
    return sheet


def _workbook(path: Path, wanted: str | None) -> Iterator[Sheet]:
    require_extra("data", "python_calamine")
    from python_calamine import CalamineError, CalamineWorkbook

    check_size(path)
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE_BYTES:
                    raise InputError("the workbook unpacks to more than 1 GiB")
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [
            name for name in book.sheet_names if wanted is None or plain(name) == plain(wanted)
        ]
        if wanted is not None and not names:
            raise InputError(f"there is no sheet {wanted!r}; {suggest(wanted, book.sheet_names)}")
        for name in names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield Sheet(((i, list(map(_as_text, row))) for i, row in enumerate(rows, 1)), name=name)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"it is not a workbook that can be read: {error}") from None


def _as_text(value: object) -> str:
    # A spreadsheet keeps times as fractions of a day, which land a hair off the second.
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value).replace(_JOIN, "")


def _parquet(path: Path) -> Sheet:
    require_extra("data", "pyarrow")
    import pyarrow as pa
    from pyarrow import parquet

    def texts(column: pa.Array) -> list[str]:
        if pa.types.is_timestamp(column.type) and column.type.tz:
            column = column.cast(pa.timestamp(column.type.unit, "UTC"))
        return [(cell or "").replace(_JOIN, "") for cell in column.cast(pa.string()).to_pylist()]

    def rows(file: parquet.ParquetFile) -> Iterator[Sequence[str]]:
        yield file.schema_arrow.names
        for batch in file.iter_batches():
            yield from zip(*map(texts, batch.columns), strict=True)

    check_size(path)
    try:
        with parquet.ParquetFile(path) as file:
            check_shape(file.metadata.num_rows, file.metadata.num_columns)
            return Sheet(enumerate(rows(file)))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is not a Parquet file that can be read: {error}") from None
