"""`init`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrail.errors import InputError


def init(folder: Annotated[Path, typer.Argument(help="Where the copies go.")] = Path()) -> None:
    """Write editable copies of the bundled networks and configs."""
    from jaxrail.storage import bundled, write_text

    originals = sorted(bundled("configs").glob("*.toml"))
    texts = {folder / path.name: path.read_text(encoding="utf-8") for path in originals}
    if taken := [str(path) for path in texts if path.exists()]:
        raise InputError(f"{', '.join(taken)} would be overwritten; name another folder")
    for path, text in texts.items():
        # The copies point at the copy of the network, so that editing it has an effect.
        write_text(path, text.replace('network = "beijing"', 'network = "beijing.toml"'))
        typer.echo(path)
