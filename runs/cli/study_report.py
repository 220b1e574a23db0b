"""Running a study for the command line."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

from mgcc.runs.cli.terminal import show_progress
from mgcc.runs.results.folder import check_files
from mgcc.runs.studies.study import Study, file_names


def show_study(
    kind: str, make: Callable[..., Study], out: Path | None, overwrite: bool, as_json: bool
) -> None:
    names = file_names(kind)
    if out:
        check_files(out, names, overwrite)
    with redirect_stdout(sys.stderr if as_json else sys.stdout), show_progress() as progress:
        study = make(progress=progress)
    if out:
        study.save(out, overwrite=overwrite)
    if as_json:
        print(json.dumps(study.records(), indent=2))
    else:
        print(study)
        print(f"The plots are in {out / names[1]}." if out else "For the plots, add --out DIR.")
