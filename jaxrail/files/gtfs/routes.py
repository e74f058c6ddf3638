"""Which routes of a feed to import, and what to call them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.files.gtfs.feed import Feed
from jaxrail.files.gtfs.labels import without_direction
from jaxrail.network.names import NameIndex
from jaxrail.network.wording import did_you_mean, folded, listed, quoted

_BASIC_TYPES = {0: "tram", 1: "metro", 2: "rail", 3: "bus", 4: "ferry", 11: "trolleybus", 12: "monorail"}
# Extended route types come in families of a hundred: 400 is urban rail, 500 metro and 600 underground.
_EXTENDED_TYPES = {1: "rail", 2: "coach", 3: "rail", 4: "metro", 5: "metro", 6: "metro", 7: "bus", 9: "tram"}


class Route(NamedTuple):
    id: str
    name: str
    long_name: str
    agency: str
    mode: str


def _mode(route_type: int) -> str:
    return _BASIC_TYPES.get(route_type) or _EXTENDED_TYPES.get(route_type // 100, f"type {route_type}")


def _all_routes(feed: Feed) -> list[Route]:
    return [
        Route(
            route_id,
            record.label("route_short_name") or record.label("route_long_name") or route_id,
            record.label("route_long_name"),
            record["agency_id"],
            _mode(int(record.number("route_type"))),
        )
        for route_id, record in feed.by_id("routes.txt", ["route_id", "route_type"]).items()
    ]


def _named(feed: Feed, routes: list[Route], wanted: Sequence[str]) -> list[Route]:
    names = [(name, route.id) for route in routes for name in (route.name, route.long_name)]
    # "Red" stands for Red-N and Red-S, unless a route has that name.
    taken = {folded(name) for name, _ in names}
    names += [(name, route.id) for route in routes if folded(name := without_direction(route.name)) not in taken]
    index = NameIndex((route.id for route in routes), names)
    chosen = set()
    for text in [wanted] if isinstance(wanted, str) else wanted:
        for name in [text] if index.find(text) else filter(str.strip, text.split(",")):
            if not index.find(name):
                hint = did_you_mean(name, index.names) or f"; it has {listed((r.name for r in routes), 20)}"
                raise InputError(f"{feed.path}: routes.txt has no route {quoted(name)}{hint}")
            chosen.update(index.find(name))
    return [route for route in routes if route.id in chosen]


def choose_routes(feed: Feed, wanted: Sequence[str], notes: list[str]) -> tuple[list[Route], bool]:
    """The routes named in `wanted`, by id or name, or else the metro routes; and whether the feed has no others."""
    routes = _all_routes(feed)
    if not routes:
        raise InputError(f"{feed.path}: routes.txt lists no routes")
    chosen = _named(feed, routes, wanted) or [route for route in routes if route.mode == "metro"]
    others = Counter(route.mode for route in routes if route not in chosen)
    summary = ", ".join(f"{count} {mode}" for mode, count in others.most_common())
    if not chosen:
        raise InputError(
            f"{feed.path}: no metro route to import (route_type 1, or 400 to 699); its routes are {summary}. "
            f"To import others anyway, name them with --routes: {listed(route.id for route in routes)}"
        )
    if others:
        notes.append(f"Other routes are not imported ({summary}); --routes chooses them.")
    return chosen, not others


def with_unique_names(routes: Sequence[Route]) -> list[Route]:
    uses = Counter(route.name for route in routes)
    return [route._replace(name=f"{route.name} ({route.id})") if uses[route.name] > 1 else route for route in routes]
