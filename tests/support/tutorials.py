"""Following a tutorial as its reader does, and checking what it shows and says."""

import io
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from support.terminal import mgcc

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"
NUMBER = re.compile(r"(?<![\w.-])-?\d(?:[\d,]*\d)?(?:\.\d+)?")


def text_of(name):
    return (TUTORIALS / f"{name}.md").read_text("utf-8")


def follow(name):
    """Carry out each block in the working folder. Yields what the page shows, and what came.

    A block that begins with a file's name as a comment is saved as that file. A block of `text`
    shows some of the output of the block before it.
    """
    output = ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text_of(name), re.M | re.S):
        if named := re.match(r"# (\S+\.\w+)\n", block):
            Path(named[1]).write_text(block, "utf-8")
        elif language == "sh":
            output = "".join(map(_run_command, block.replace("\\\n", "").splitlines()))
        elif language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(block, {})
            output = printed.getvalue()
        else:
            assert language == "text", f"a reader could not tell what to do with: {block}"
        yield (block if language == "text" else ""), output


def _run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "mgcc"
    result = mgcc(*arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def is_shown(line, output, **tolerance):
    """Whether a line of the output begins with the same words, and with numbers that are close."""
    words, numbers = _words_and_numbers(line)
    return any(
        own_words[: len(words)] == words
        and own_numbers[: len(numbers)] == pytest.approx(numbers, **tolerance)
        for own_words, own_numbers in map(_words_and_numbers, output.splitlines())
    )


def _words_and_numbers(line):
    numbers = [float(number.replace(",", "")) for number in NUMBER.findall(line)]
    return NUMBER.sub("#", line).split(), numbers


def check_output(name, **tolerance):
    for shown, output in follow(name):
        for line in shown.splitlines():
            assert is_shown(line, output, **tolerance), f"{line}\nis not in:\n{output}"


def quoted(name, phrase):
    """The number that stands in the page's text where the phrase has a `#`."""
    before, after = map(re.escape, phrase.split("#"))
    found = re.search(f"{before}({NUMBER.pattern}){after}", " ".join(text_of(name).split()))
    assert found, f"{name} does not say: {phrase}"
    return float(found[1].replace(",", ""))
