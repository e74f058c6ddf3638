"""A network's name, time zone and language, from the feed's agency and publisher."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from jaxrail.errors import InputError
from jaxrail.files.gtfs.feed import Feed, Record
from jaxrail.files.gtfs.routes import Route
from jaxrail.network.spec import LANGUAGE_TAG


def _language(feed: Feed, agencies: Sequence[Record], notes: list[str]) -> dict[str, str]:
    try:
        tags = [record["feed_lang"] for record in feed.records("feed_info.txt", ["feed_lang"])]
    except InputError as error:
        tags = []
        notes.append(f"The language is not taken from {str(error).removeprefix(f'{feed.path}: ')}.")
    tags += [agency["agency_lang"] for agency in agencies[:1]]
    # "mul" is about the whole feed and its translations, and may not hold for the names that are kept.
    return next(({"language": tag} for tag in tags if LANGUAGE_TAG.fullmatch(tag) and tag.lower() != "mul"), {})


def read_identity(feed: Feed, routes: Sequence[Route], notes: list[str]) -> dict[str, str]:
    agencies = list(feed.records("agency.txt", []))
    agencies.sort(key=lambda agency: agency["agency_id"] != routes[0].agency)
    name, timezone = (agencies[0].label("agency_name"), agencies[0]["agency_timezone"]) if agencies else ("", "")
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        notes.append(f"agency.txt gives no known time zone (found {timezone!r}), so UTC is assumed.")
        timezone = "Etc/UTC"
    return {"name": name or feed.path.resolve().stem, "timezone": timezone, **_language(feed, agencies, notes)}
