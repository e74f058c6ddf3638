"""Options that several study scripts share."""

from pathlib import Path
from typing import Annotated

import typer

Demand = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE|FOLDER", help="Demand by section and time; may be repeated.", show_default="synthetic"),
]
Labels = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The dataset folder of `jaxrail label sweep`.", show_default="label anew"),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where work and results go.", show_default="runs/SCRIPT")]
Quick = Annotated[bool, typer.Option("--quick", help="A small version, to try the script.")]
Workers = Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes.", show_default="one per core")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the tasks on this Dask cluster.")]
Shard = Annotated[str | None, typer.Option(metavar="I/N", help="Do job I, from 0, of an array of N.")]
