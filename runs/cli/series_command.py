"""The command `mgcc series`. It imports the reader only when it runs, to keep `--help` quick."""

import json
from pathlib import Path
from typing import Annotated

import typer

from mgcc.runs.cli.terminal import naming_options, reporting_errors


def series(
    file: Annotated[Path, typer.Argument(help="CSV, Excel, Parquet or weather.")],
    column: Annotated[str | None, typer.Option(help="If there are several.")] = None,
    zone: Annotated[str | None, typer.Option(help="Such as Europe/Berlin or UTC+10.")] = None,
    stamps: Annotated[str | None, typer.Option(metavar="start|end", help="Of intervals.")] = None,
    day_first: Annotated[bool | None, typer.Option("--day-first/--month-first")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Of a workbook.")] = None,
    step_minutes: Annotated[float | None, typer.Option(min=0, help="If it has no dates.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")] = False,
) -> None:
    """Show how a file of series is read, in its own unit."""
    from mgcc.runs.cli.series_report import describe_series, series_facts

    options = {"zone": zone, "stamps": stamps, "day_first": day_first, "decimal": decimal}
    with reporting_errors(), naming_options():
        facts = series_facts(file, column, step_minutes, options | {"sheet": sheet})
    print(json.dumps(facts, indent=2) if as_json else describe_series(facts))
