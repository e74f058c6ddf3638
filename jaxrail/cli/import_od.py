"""`import-od`: from published counts to a demand file."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrail.choices import DEFAULT_TRANSFER_PENALTY
from jaxrail.cli import options, table_options
from jaxrail.cli.imports import check_output, print_notes
from jaxrail.errors import InputError


def _trips(count: float) -> str:
    return f"{count:,.2f}".removesuffix(".00")


def import_od_command(
    counts: Annotated[
        Path, typer.Argument(help="Trips, taps, or entries and exits: CSV, .xlsx, Parquet, .gz, .zip or a folder.")
    ],
    network: Annotated[str, typer.Option(metavar="FILE", help="The network file.")],
    out: Annotated[Path, typer.Option(help="The demand file to write, as CSV.")],
    aliases: Annotated[Path | None, typer.Option(help="A table of other names for stations.")] = None,
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The day to read, if the counts cover several.")
    ] = None,
    transfer_penalty: Annotated[
        float, typer.Option(help="Seconds that a change of line must save, on top of the walk.")
    ] = DEFAULT_TRANSFER_PENALTY,
    encoding: options.Encoding = None,
    force: options.Force = False,
    column: table_options.Column = None,
    where: table_options.Where = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Each hour's share of the day, for counts without times.")
    ] = None,
    mean_trip_km: Annotated[
        float | None, typer.Option(metavar="KM", help="Mean trip length, to estimate trips from entries and exits.")
    ] = None,
    trips_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the cleaned trips, for --trips, as CSV.")
    ] = None,
    days: Annotated[float | None, typer.Option(metavar="N", help="Divide totals of this many days.")] = None,
    entry: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING=VALUE", help="What marks an entry; the column's other values are exits."),
    ] = None,
    hours: table_options.Hours = None,
    missing_as_zero: table_options.MissingAsZero = False,
) -> None:
    """Write a demand file from counts of trips or of entries and exits, and account for every trip."""
    from jaxrail.files.demand_file import write_demand
    from jaxrail.files.network_file import load_network
    from jaxrail.files.od import import_od
    from jaxrail.files.trips_file import write_trips

    inputs = counts, Path(network), aliases, profile
    check_output(out, force, *inputs)
    if trips_out:
        if trips_out.resolve() == out.resolve():
            raise InputError(f"{out}: --out and --trips-out need a file each")
        check_output(trips_out, force, *inputs, option="--trips-out")
    metro = load_network(network)
    result = import_od(
        metro,
        counts,
        aliases=aliases,
        date=date,
        transfer_penalty=transfer_penalty,
        encoding=encoding,
        profile=profile,
        mean_trip_km=mean_trip_km,
        days=days,
        entry=table_options.grouped(entry, "--entry", "event=Check-in"),
        **table_options.reading(column, where, hours, missing_as_zero),
    )
    write_demand(metro, result.demand, out)
    if trips_out:
        write_trips(metro, result.demand, trips_out)
    typer.echo(f"Wrote {out} and {trips_out}" if trips_out else f"Wrote {out}")
    typer.echo(f"{_trips(result.trips_in):>12} trips in")
    typer.echo(f"{_trips(result.trips_placed):>12} placed")
    typer.echo(f"{_trips(sum(item.trips for item in result.unplaced)):>12} not placed")
    for item in result.unplaced:
        typer.echo(f"{_trips(item.trips):>16}  {item.reason}")
    print_notes("Notes:", result.notes)
