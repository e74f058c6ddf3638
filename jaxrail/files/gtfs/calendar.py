"""Which services run on a date, and which date shows an ordinary weekday."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping

from jaxrail.errors import InputError
from jaxrail.files.gtfs.feed import Feed
from jaxrail.network.clock import WEEKDAYS, parse_date

_DAYS_SEARCHED = 370


class _Calendar:
    def __init__(self, feed: Feed, services: Mapping[str, set[str]]) -> None:
        self.weekly = [
            (
                record["service_id"],
                record.parsed("start_date", parse_date),
                record.parsed("end_date", parse_date),
                [bool(record.number(weekday, 0, 1)) for weekday in WEEKDAYS],
            )
            for record in feed.records("calendar.txt", ["service_id", "start_date", "end_date", *WEEKDAYS], services)
        ]
        self.exceptions: dict[dt.date, dict[str, bool]] = {}
        for record in feed.records("calendar_dates.txt", ["service_id", "date", "exception_type"], services):
            added = record.number("exception_type", 1, 2) == 1
            self.exceptions.setdefault(record.parsed("date", parse_date), {})[record["service_id"]] = added

    def on(self, day: dt.date) -> frozenset[str]:
        runs = {name: True for name, start, end, days in self.weekly if start <= day <= end and days[day.weekday()]}
        return frozenset(name for name, running in (runs | self.exceptions.get(day, {})).items() if running)

    def periods(self) -> set[tuple[dt.date, dt.date]]:
        weekly = {(start, end) for _, start, end, _ in self.weekly}
        return weekly or {(day, day) for day in self.exceptions}

    def service_days(self) -> dict[dt.date, frozenset[str]]:
        days = set(self.exceptions)
        for start, end in self.periods():
            days.update(start + dt.timedelta(n) for n in range(min((end - start).days + 1, _DAYS_SEARCHED)))
        return {day: services for day in sorted(days) if (services := self.on(day))}


def choose_services(
    feed: Feed, routes_of: Mapping[str, set[str]], date: dt.date | None, notes: list[str]
) -> frozenset[str]:
    """The services of `date`, or of the commonest kind of weekday on which most routes run.

    `routes_of` gives the chosen routes that each service has trips on.
    """
    calendar = _Calendar(feed, routes_of)
    periods = calendar.periods()
    if not periods:
        notes.append("No calendar covers these routes, so all their trips are taken to run on one day.")
        return frozenset(routes_of)
    if date is not None:
        if not calendar.on(date):
            raise InputError(
                f"{feed.path}: none of the routes runs on {date}; the calendar covers {min(periods)[0]} to "
                f"{max(end for _, end in periods)}. Change --date, or omit it for a typical weekday"
            )
        return calendar.on(date)
    days = calendar.service_days()
    if not days:
        raise InputError(f"{feed.path}: calendar.txt and calendar_dates.txt give the routes no day of service")
    days = {day: services for day, services in days.items() if day.weekday() < 5} or days
    merit = {
        services: (len(set().union(*(routes_of[name] for name in services))), count)
        for services, count in Counter(days.values()).items()
    }
    date = max(days, key=lambda day: merit[days[day]])
    notes.append(f"The timetable is that of {date:%A} {date}, a typical day; --date chooses another.")
    return days[date]


def dates_like(feed: Feed, routes_of: Mapping[str, set[str]], date: dt.date | None) -> list[dt.date]:
    """The days that have the very services that `choose_services` picks; none if the feed has no calendar."""
    chosen, days = choose_services(feed, routes_of, date, []), _Calendar(feed, routes_of).service_days()
    return sorted({day for day, services in days.items() if services == chosen} | ({date} if date else set()))
