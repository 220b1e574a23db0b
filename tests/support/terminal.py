"""The `mgcc` command, run in this process or in its own."""

import subprocess
import sys
import time
from contextlib import contextmanager

from typer.testing import CliRunner

from mgcc.runs.cli.commands import app


def mgcc(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def refusal(*arguments):
    """The message of a command that must end as bad input does."""
    result = mgcc(*arguments)
    assert (result.exit_code, result.stdout) == (2, ""), result.output
    return result.stderr


@contextmanager
def process(*arguments, module="mgcc.runs.cli", **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes | options) as child:
        try:
            yield child
        finally:
            child.kill()


def wait_until(condition, patience_s=240):
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
