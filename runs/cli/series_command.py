"""The command `mgcc series`. It imports the reader only when it runs, to keep `--help` quick."""

import json
import logging
import re
import shlex
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from mgcc.runs.cli.terminal import reporting_errors
from mgcc.runs.errors import InputError

_KEYS = (
    "column|zone|force_zone|stamps|day_first|decimal|sheet|step_minutes|table|missing|cumulative|"
    "encoding|delimiter|unit"
)
_QUOTED = r'"(?:[^"\\]|\\.)*"'


def series(
    file: Annotated[Path, typer.Argument(help="CSV, Excel, Parquet, JSON, NEM12 or weather.")],
    column: Annotated[str | None, typer.Option(help="The column to read.")] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Pick rows; repeat it to allow several values."),
    ] = None,
    table: Annotated[
        int | None, typer.Option(min=1, help="The table to read, counted from 1.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook to read.")] = None,
    zone: Annotated[
        str | None, typer.Option(help="The time zone if the file names none, like Europe/Berlin.")
    ] = None,
    force_zone: Annotated[
        str | None, typer.Option(help="The time zone, whatever the file says.")
    ] = None,
    stamps: Annotated[
        str | None, typer.Option(metavar="start|middle|end", help="What the time stamps mark.")
    ] = None,
    day_first: Annotated[bool | None, typer.Option("--day-first/--month-first")] = None,
    step_minutes: Annotated[
        float | None,
        typer.Option(min=0, help="How long each value lasts, if the file has no dates."),
    ] = None,
    unit: Annotated[str | None, typer.Option(help="The unit, in place of the file's.")] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Take the differences of a running total.")
    ] = None,
    missing: Annotated[
        list[str] | None, typer.Option(metavar="VALUE", help="What stands for no value, like -999.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The encoding, like cp1250.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")] = False,
    delimiter: Annotated[
        str | None, typer.Option(metavar="SIGN", help="What separates the cells, like ; or tab.")
    ] = None,
) -> None:
    """Show how a file of series is read, in its own unit."""
    from mgcc.runs.cli.series_report import describe_series, series_facts

    with reporting_errors(), _naming_options():
        options = {
            **{"where": _picks(where or []), "table": table, "sheet": sheet},
            **{"zone": zone, "force_zone": force_zone, "stamps": stamps, "day_first": day_first},
            **{"cumulative": cumulative, "missing": missing or None},
            **{"decimal": decimal, "encoding": encoding, "delimiter": delimiter},
        }
        facts = series_facts(file, column, step_minutes, unit, options)
    print(json.dumps(facts, indent=2) if as_json else describe_series(facts))


def _picks(texts: list[str]) -> dict[str, list[str]] | None:
    picks: dict[str, list[str]] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"--where {text}: write COLUMN=VALUE")
        picks.setdefault(name, []).append(value)
    return picks or None


@contextmanager
def _naming_options() -> Iterator[None]:
    """Errors and warnings name the keys of a scenario, which on the command line are options."""

    def reword(record: logging.LogRecord) -> bool:
        record.msg, record.args = _with_options(record.getMessage()), None
        return True

    logger = logging.getLogger("mgcc.runs.inputs.series.table_reader")
    logger.addFilter(reword)
    try:
        yield
    except InputError as error:
        raise InputError(_with_options(str(error))) from None
    finally:
        logger.removeFilter(reword)


def _with_options(message: str) -> str:
    def picks(found: re.Match[str]) -> str:
        pairs = tomllib.loads(found[0])["where"].items()
        return " ".join(f"--where {shlex.quote(f'{name}={value}')}" for name, value in pairs)

    def option(found: re.Match[str]) -> str:
        verb, name, value = found[1], found[2].replace("_", "-"), found[3] or ""
        value = "" if value in ("true", "false") else value
        return f"{verb} --{'no-' * (found[3] == 'false')}{name}{f' {value}' * bool(value)}"

    pair = rf"(?:[\w-]+|{_QUOTED}) = {_QUOTED}"
    message = re.sub(rf"(?<=set )where = \{{ {pair}(?:, {pair})* \}}", picks, message, flags=re.A)
    value = rf"{_QUOTED}|true|false|-?[\d.]*\d"
    message = re.sub(rf"\b(set|check|remove|such as) ({_KEYS})\b(?: = ({value}))?", option, message)
    # Here there is no scenario, whose zone a run would take.
    message = message.replace(
        "no time zone and is read as UTC;",
        "no time zone and is read as UTC here, but in a run as the scenario's time.zone;",
    )
    return message.replace("--day-first", "--day-first or --month-first")
