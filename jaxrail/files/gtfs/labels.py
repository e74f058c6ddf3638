"""Names of stops and routes without the direction, platform or number that tells their twins apart."""

import re

_BOUND = (
    r"(?:north|south|east|west|in|out|up|down|city)[ -]?bound|[nsew]/?b"
    r"|(?:anti|counter)?[ -]?clockwise|a?c?cw|ida|vuelta|volta|aller|retour"
)
_COMPASS = r"north|south|east|west|norte|sur|sul|este|leste|oeste|nord|sud|süd|est|ost|ouest|up|down|[nsew]"
_PLATFORM = (
    r"platform|plat|pf|track|and[eé]n|plataforma|quai|voie|gleis|gl|bahnsteig|binario|spoor|perr?on"
    r"|line|l[ií]nea|linha|ligne|linie"
)
_TOWARDS = r"towards?|direction|dir\.|direcci[oó]n|direzione|richtung|sentido"
_NUMBERED_PLATFORM = rf"(?:{_PLATFORM})(?:[ ._#-]*(?:no\.? ?)?\d+[a-z]?(?: ?[/&+] ?\d+)?|[ ._-]+[a-z])"
_GAP = r"[\s_,:;/#.()\[\]\u2013\u2014\uff08\uff09-]"

_PLATFORM_LABEL = re.compile(
    rf"{_GAP}+(?:(?:{_BOUND})(?: platform| track)?|(?:{_COMPASS}) platform|{_NUMBERED_PLATFORM}|(?:{_TOWARDS}) .+)"
    rf"{_GAP}*$"
    r"|\s*(?:\(|\[| - )(?:to .+|\w+ line[)\]]?)$"
    rf"|{_GAP}*(?:\d+(?:号线|號線|号站台|番線|호선)|[上下][行り]){_GAP}*$"
    rf"|^(?:\w+bound|{_NUMBERED_PLATFORM}){_GAP}+",
    re.IGNORECASE,
)
_NUMBER = re.compile(rf"(?:{_GAP}+(?:{_COMPASS}|[a-z]|ii+|iv|[a-z]{{0,2}}\d+[a-z]?)|\d+){_GAP}*$", re.IGNORECASE)
_DIRECTION = re.compile(
    rf"(?:^|{_GAP}+)(?:{_BOUND}|{_COMPASS}|inner|outer|in|out|forward|reverse|return)(?:[)\]]|(?={_GAP}|$))",
    re.IGNORECASE,
)
# The patterns take quadratic time, and no sign is this long.
_LONGEST_NAME = 200


def _without(pattern: re.Pattern[str], name: str) -> str:
    return (pattern.sub("", name).strip(" _-") or name) if len(name) <= _LONGEST_NAME else name


def without_platform(name: str) -> str:
    """`Alder` for `Alder Northbound` or `Alder (Platform 2)`: what is dropped is never part of a station's name."""
    while (shorter := _without(_PLATFORM_LABEL, name)) != name:
        name = shorter
    return name


def without_number(name: str) -> str:
    """`Alder` for `Alder_2`, `Alder B` or `Alder East` too, though those may be stations of their own."""
    return _without(_NUMBER, without_platform(name))


def without_direction(route: str) -> str:
    """`Red` for `Red-N`, and `Circle` for `Inner Circle`."""
    return _without(_DIRECTION, route)
