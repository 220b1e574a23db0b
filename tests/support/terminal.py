"""The `mgcc` command, run in this process."""

from typer.testing import CliRunner

from mgcc.runs.cli.commands import app


def mgcc(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def refusal(*arguments):
    """The message of a command that must end as bad input does."""
    result = mgcc(*arguments)
    assert (result.exit_code, result.stdout) == (2, ""), result.output
    return result.stderr
