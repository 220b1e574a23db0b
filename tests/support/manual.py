"""The code and the commands that a page of the manual shows."""

import re
import shlex


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page, language="sh"):
    text = "".join(blocks(page, language)).replace("\\\n", "")
    lines = (shlex.split(line, comments=True) for line in text.splitlines())
    return [words[1:] for words in lines if words[:1] == ["mgcc"] and words[1] != "ui"]


def shortened(arguments):
    """The same command with a small security tree, and for two days if it is for more."""
    if arguments[0] not in ("run", "compare", "sweep", "security"):
        return arguments
    is_long = any(word in ("off-grid", "site") or "time.days=" in word for word in arguments)
    return [*arguments, "--set", "security.samples=300", *["--set", "time.days=2"] * is_long]
