"""The `jaxrail` command."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

import jaxrail
from jaxrail.cli import compare, console, control, import_gtfs, import_od, improve, init, journeys, stages, startup
from jaxrail.cli.usage import with_plain_help
from jaxrail.errors import JaxrailError
from jaxrail.jobs import compilation_cache

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(control.run)
app.command()(compare.compare)
app.command()(control.plan)
app.command()(journeys.journeys)
app.command()(improve.improve)
for name, (method, summary, show) in stages.STAGES.items():
    app.command(name, help=summary)(stages.stage_command(method, show))
tune = stages.stage_command("run", stages.STAGES["pipeline"][2], default="tune")
app.command("tune", help="Tune the shipped policy to your network and demand, and score it.")(tune)
app.command("import-gtfs")(import_gtfs.import_gtfs_command)
app.command("import-od")(import_od.import_od_command)
app.command()(init.init)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxrail {jaxrail.__version__}")
        raise typer.Exit


@app.callback()
def _main_options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Choose train lengths and departure times for a metro, and train networks to do so."""
    if "--help" not in sys.argv:
        compilation_cache.turn_on()


def main() -> None:
    startup.collect_garbage_rarely()
    _without_tracebacks(app)


def run_script(command: Callable[..., None]) -> None:
    """Run a function as a script, with help and error messages like those of the `jaxrail` command.

    It reads the process's command line, and ends the process when the function is done. A `JaxrailError` or an
    `OSError` is printed without a traceback, and the exit status is then 1.

    Args:
        command: The script's function. Typer turns its annotated parameters into arguments and options, and its
            docstring into the help.
    """
    script = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    script.command()(command)
    _without_tracebacks(script)


def _without_tracebacks(program: typer.Typer) -> None:
    console.tolerate_any_encoding()
    try:
        with_plain_help(typer.main.get_command(program))()
    except JaxrailError as error:
        console.note(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        console.note(
            f"Error: {error.filename or 'reading or writing'}: {error.strerror or error}. Finished work is kept."
        )
        sys.exit(1)
