"""What transfers.txt says about the stops that are imported."""

from collections.abc import Container
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.files.gtfs.feed import Feed
from jaxrail.files.gtfs.groups import Pair

# Types 4 and 5 are about staying in the vehicle.
_IMPOSSIBLE = 3
# A ban between two trips or routes says nothing of the others that call there.
_NARROWER = ("from_trip_id", "to_trip_id", "from_route_id", "to_route_id")


class Transfers(NamedTuple):
    """Walks with the least times given for them, and the pairs between which nobody can change."""

    walks: dict[Pair, list[float]]
    forbidden: set[Pair]


def read_transfers(feed: Feed, stops: Container[str]) -> Transfers:
    transfers = Transfers({}, set())
    for record in feed.records("transfers.txt", []):
        if record.columns.keys().isdisjoint(("from_stop_id", "from_trip_id")):
            raise InputError(f"{record.table}: the header has no column from_stop_id")
        one, other = sorted((record["from_stop_id"], record["to_stop_id"]))
        if one not in stops or other not in stops:
            continue
        kind = record.number("transfer_type") if record["transfer_type"] else 0
        if kind < _IMPOSSIBLE:
            times = transfers.walks.setdefault((one, other), [])
            times += [record.seconds("min_transfer_time")] if record["min_transfer_time"] else []
        elif kind == _IMPOSSIBLE and not any(record[column] for column in _NARROWER):
            transfers.forbidden.add((one, other))
    return transfers
