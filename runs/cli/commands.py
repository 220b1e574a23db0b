"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import json
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mgcc.runs.cli.quick_start import spare_the_collector
from mgcc.runs.cli.series_command import series
from mgcc.runs.cli.terminal import reporting_errors, show_progress
from mgcc.runs.errors import InputError, require_extra
from mgcc.runs.inputs.scenario import builtin

if TYPE_CHECKING:
    from mgcc.runs.inputs.scenario.loading import Scenario

app = typer.Typer(
    help="Simulate the local market of a microgrid, with its feeder and its islanding risk.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ScenarioArgument = Annotated[str, typer.Argument(help="A scenario file or a built-in name.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as time.days=7."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")]
TapChangers = Annotated[
    bool, typer.Option("--tap-changers", help="Let the feeder's tap controllers move its taps.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mgcc {version('mgcc')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: Annotated[
        str | None,
        typer.Argument(help=f"A scenario file or a built-in name; {builtin.DEFAULT} by default."),
    ] = None,
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
    parquet: Annotated[bool, typer.Option("--parquet", help="Write Parquet, not CSV.")] = False,
    resume: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Finish a run that was stopped or killed.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario and sum it up."""
    from mgcc.runs.cli.running import show_resumed, show_run

    with reporting_errors():
        if resume and (scenario or assignments or out or overwrite or no_report or parquet):
            raise InputError("--resume goes on as the run began; give no scenario and no options")
        if not out and (parquet or overwrite):
            raise InputError(f"--{'parquet' if parquet else 'overwrite'} needs --out DIR")
        if resume:
            show_resumed(resume, as_json)
        else:
            load = partial(_load, scenario or builtin.DEFAULT, assignments)
            show_run(load, out, overwrite, not no_report, parquet, as_json)


@app.command()
def sweep(
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Write the results here. Runs that it holds are skipped."),
    ],
    scenario: ScenarioArgument = builtin.DEFAULT,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...", help="Values to try. Repeat it to run every combination."
        ),
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, help="How often to run each variant, each time with another seed.")
    ] = 1,
    metric: Annotated[
        str, typer.Option(help="The figure of the summary to print and plot.")
    ] = "total_cost",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="How many processes to start; by default one for each core."),
    ] = None,
    include: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Send a file that a script reads.")
    ] = None,
    assignments: Assignments = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Run many variants and seeds in parallel."""
    from mgcc.runs.cli.study_report import show_sweep
    from mgcc.runs.inputs.scenario.overrides import parse_variations
    from mgcc.runs.studies.sweeps.sweep import sweep as run_sweep

    with reporting_errors():
        variations = parse_variations(vary or [])
        make = partial(run_sweep, _load(scenario, assignments), variations, out=out, seeds=seeds)
        make = partial(make, scheduler=scheduler, workers=workers, include=include or ())
        show_sweep(partial(make, metric=metric, overwrite=overwrite), out, as_json)


@app.command()
def compare(
    scenario: ScenarioArgument = builtin.DEFAULT,
    clearing: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The clearing rules; all by default.")
    ] = None,
    forecast: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Forecasters, against perfect foresight.")
    ] = None,
    sharing: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The ways in which households share.")
    ] = None,
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Set clearing rules, forecasters or sharing rules side by side."""
    from mgcc.runs.cli.study_report import show_study
    from mgcc.runs.studies import comparison

    rules, methods, shares = (
        None if names is None else [name.strip() for name in names.split(",") if name.strip()]
        for names in (clearing, forecast, sharing)
    )
    with reporting_errors():
        loaded = _load(scenario, assignments)
        study = partial(comparison.compare, loaded, rules, forecast=methods, sharing=shares)
        show_study("compare", study, out, overwrite, as_json)


@app.command()
def tradeoff(
    scenario: ScenarioArgument = builtin.DEFAULT,
    method: Annotated[
        str | None,
        typer.Option(metavar="weighted-sum|epsilon", help="The method; both by default."),
    ] = None,
    clearing: Annotated[
        str | None,
        typer.Option(metavar="RULE", help="The rule for the weighted sum; sqp by default."),
    ] = None,
    pollutant: Annotated[str, typer.Option(help="co2, nox, so2 or particulates.")] = "co2",
    points: Annotated[int, typer.Option(max=1000, help="How many runs each method makes.")] = 7,
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Trace the Pareto front of cost against emissions."""
    from mgcc.runs.cli.study_report import show_study
    from mgcc.runs.studies import pareto

    with reporting_errors():
        loaded = _load(scenario, assignments)
        study = partial(
            pareto.tradeoff,
            loaded,
            method=method,
            clearing=clearing,
            pollutant=pollutant,
            points=points,
        )
        show_study("tradeoff", study, out, overwrite, as_json)


@app.command()
def ui(
    scenario: ScenarioArgument = builtin.DEFAULT,
    assignments: Assignments = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port; 0 takes any free one.")
    ] = 8765,
    no_open: Annotated[bool, typer.Option("--no-open", help="Do not open a browser.")] = False,
) -> None:
    """Step through a scenario in the browser."""
    from mgcc.runs.ui.server import listen, serve

    with reporting_errors():
        require_extra("ui", "solara", "matplotlib", "altair")
        with listen(port) as listener:
            serve(lambda: _load(scenario, assignments), listener, open_browser=not no_open)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of a run.")],
) -> None:
    """Write report.html into a folder of results."""
    from mgcc.runs.results.files.replacing import write_report
    from mgcc.runs.results.results import load_results

    with reporting_errors():
        print(f"Wrote {write_report(folder, load_results(folder).report())}")


@app.command()
def agent(
    endpoint: Annotated[str, typer.Argument(help="The run's address, like tcp://127.0.0.1:5555.")],
    name: Annotated[str, typer.Option(help='An agent with policy = "remote".')],
    policy: Annotated[str, typer.Option(help="file.py:name, module:name or a built-in one.")],
    params: Annotated[
        list[str] | None,
        typer.Option("--param", metavar="KEY=VALUE", help="A parameter of the policy."),
    ] = None,
    keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder from `mgcc keys`.")
    ] = None,
    wait: Annotated[
        float, typer.Option(min=0, max=86400, help="How many seconds to wait for the run.")
    ] = 300,
) -> None:
    """Bid for one agent of a run in another process."""
    from mgcc.agents.remote.client import run_agent
    from mgcc.runs.inputs.scenario.overrides import parse_assignment

    with reporting_errors():
        given = dict(parse_assignment(text, "--param") for text in params or [])
        answered = run_agent(endpoint, name, policy, given, keys, wait)
    print(f"The run is over; {name} answered {answered:,} views.")


@app.command()
def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the keys.")],
    names: Annotated[list[str], typer.Argument(help="The remote agents.")],
) -> None:
    """Make the keys that remote agents on other machines need."""
    from mgcc.agents.remote.keys import make_keys

    with reporting_errors():
        new = make_keys(folder, names)
    print(f"New keys in {folder}: {', '.join(new) or 'none, as all exist'}.")
    print("Give each agent its own .key_secret file and operator.key, and no other secret.")


@app.command()
def scenarios() -> None:
    """List the built-in scenarios."""
    width = max(map(len, builtin.NAMES))
    for name, description in builtin.descriptions().items():
        print(f"{name:{width}}  {description}")


@app.command()
def init(
    arguments: Annotated[
        list[str], typer.Argument(metavar="[NAME] DIR", help="A built-in scenario, and a folder.")
    ],
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="FEEDER", help="In place of NAME: a file or SimBench code."),
    ] = None,
    tap_changers: TapChangers = False,
    flexible: Annotated[
        bool,
        typer.Option("--flexible", help="Let SimBench's chargers and heat pumps be controlled."),
    ] = False,
    households: Annotated[
        bool, typer.Option("--households", help="Make a household of the agents at each bus.")
    ] = False,
) -> None:
    """Make a scenario to edit, from a built-in one or a feeder."""
    from mgcc.runs.results.files.replacing import drafting_new_files

    with reporting_errors():
        if len(arguments) != (1 if source else 2):
            raise InputError("write `mgcc init NAME DIR` or `mgcc init --from FEEDER DIR`")
        if (flexible or households) and not source:
            raise InputError("--flexible and --households need --from FEEDER")
        folder = Path(arguments[-1])
        if source:
            from mgcc.runs.inputs.feeders.opening import load_feeder
            from mgcc.runs.inputs.feeders.scaffold import write_scenario

            case = load_feeder(source, tap_changers=tap_changers)
            write = partial(
                write_scenario, case, Path(source).name, flexible=flexible, households=households
            )
        elif tap_changers:
            raise InputError("--tap-changers is for a feeder; give one with --from")
        else:
            write = partial(builtin.copy_builtin, arguments[0])
        with drafting_new_files(folder) as draft:
            path = folder / write(draft).name
    print(f"Wrote {path}. Edit it, then: mgcc run {path}")


@app.command()
def flow(
    feeder: Annotated[str, typer.Argument(help="A file, a folder of tables or a SimBench code.")],
    as_json: AsJson = False,
    tap_changers: TapChangers = False,
) -> None:
    """Solve one load flow on a feeder, with the loads that it holds."""
    from mgcc.agents.compiling import prepare_kernels
    from mgcc.runs.cli.file_reports import describe_flow, flow_facts

    with reporting_errors():
        prepare_kernels()
        facts = flow_facts(feeder, tap_changers)
    print(json.dumps(facts, indent=2) if as_json else describe_flow(facts))


app.command()(series)


@app.command()
def security(
    scenario: ScenarioArgument = builtin.DEFAULT,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Train, test and print the tree that flags islanding risk."""
    from mgcc.runs.cli.tree_report import describe_study, study_tree

    with reporting_errors():
        forced = {f"security.{key}": True for key in ("enabled", "verify", "network")}
        loaded = _load(scenario, assignments, forced)
        if loaded.spec.grid is None:
            raise InputError(f"{scenario}: an island has no grid to lose; add a [grid] table")
        with redirect_stdout(sys.stderr), show_progress() as progress:
            study = study_tree(loaded, progress)
    print(json.dumps(study.as_json(), indent=2) if as_json else describe_study(study))


def _load(
    source: str, assignments: list[str] | None, forced: dict[str, Any] | None = None
) -> "Scenario":
    from mgcc.runs.inputs.scenario.loading import load_scenario
    from mgcc.runs.inputs.scenario.overrides import parse_assignment

    return load_scenario(source, dict(map(parse_assignment, assignments or [])) | (forced or {}))


def main() -> None:
    spare_the_collector()
    app(prog_name="mgcc")
