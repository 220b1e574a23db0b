"""How long a command takes from a new process, once the solvers and the tree are cached."""

from support.processes import mgcc, python

COMMANDS = {
    "mgcc --help": lambda: mgcc("--help"),
    "import mesa": lambda: python("-c", "import mesa"),
    "mgcc run": lambda: mgcc("run"),
}

rounds = [{name: command().seconds for name, command in COMMANDS.items()} for _ in range(7)]
for name in COMMANDS:
    print(f"{name:15}{min(own[name] for own in rounds):6.2f} s")
