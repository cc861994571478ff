"""`orbswarm export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from orbswarm.launch.commands.options import (
    RunFolder,
)


class Format(StrEnum):
    csv = "csv"


def export(
    run: RunFolder,
    form: Annotated[Format, Option("--format", help="The kind of file to write.")] = Format.csv,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: RUN/FORMAT]")
    ] = None,
) -> None:
    """Write a run's truth, estimates, packets and clocks as tables."""
    from orbswarm.analysis.export import export_csv
    from orbswarm.protocols.recording import End, Recording

    recording = Recording(run)
    for path in export_csv(recording, out or recording.path.parent / form):
        typer.echo(path)
    if not any(recording.read(End)):
        typer.echo(f"{recording.path} is cut short or damaged; exported the part before", err=True)
