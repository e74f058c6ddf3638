"""The length and time of the ride between stations, as an import of trips routes it."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from jaxrail.choices import DEFAULT_TRANSFER_PENALTY
from jaxrail.errors import InputError
from jaxrail.files.od.aliases import read_aliases
from jaxrail.files.od.stations import StationNames
from jaxrail.network.names import station_index
from jaxrail.network.network import Network
from jaxrail.network.wording import listed, quoted
from jaxrail.riders.routing import paths_between


def rides_between(network: Network, names: Iterable[str], *, aliases: str | Path | None = None) -> pd.DataFrame:
    """Give the length and time of the ride between each pair of stations, routed as `import_od` does by default.

    Args:
        network: The metro.
        names: Station ids or names, as a file of counts writes them. A name that matches no station is left out.
        aliases: A table with two names for the same station in each row.

    Returns:
        A row for each ordered pair that a ride joins. The columns are `origin` and `destination` as they were named,
        `origin_id`, `destination_id`, the length in `km`, and the scheduled time in `seconds`.

    Raises:
        InputError: No ride joins any two of the names, or the aliases cannot be read.
    """
    index, stations, given = station_index(network), network.stations, dict.fromkeys(map(str, names))
    matches = StationNames(index, read_aliases(Path(aliases), index, None, []) if aliases else {}).match(given, [])
    place = {name: stations.index(match.station) for name, match in matches.items() if match.station}
    paths = paths_between(network, stations, DEFAULT_TRANSFER_PENALTY)
    rows = [
        (origin, destination, stations[start], stations[end], paths.km[start, end], paths.seconds[start, end])
        for origin, start in place.items()
        for destination, end in place.items()
        if paths.seconds[start, end]
    ]
    if not rows:
        raise InputError(f"no ride on network {network.name} joins any two of the names {listed(map(quoted, given))}")
    return pd.DataFrame(rows, columns=["origin", "destination", "origin_id", "destination_id", "km", "seconds"])
