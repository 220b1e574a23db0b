import typer

from mgcc.runs.cli.commands import app
from support.terminal import mgcc, refusal


def test_every_command_has_its_help_and_names_an_unknown_option():
    for name in typer.main.get_command(app).commands:
        assert mgcc(name, "--help").stdout.startswith("Usage: ")
        assert "--unknown" in refusal(name, "--unknown")
