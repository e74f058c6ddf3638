"""The stations of a network, by the names that counts give them."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from jaxrail.network.names import NameIndex
from jaxrail.network.wording import bare_letters, did_you_mean, folded, listed, quoted

_NUMBER_FIRST = re.compile(r"(?!\d+\.0+$)\d+[ ._:)–-]+(?=\S)")
_FLOAT_ID = re.compile(r"\d+\.0+")
_BRACKETS_LAST = re.compile(r"(?: ?[(\[][^()\[\]]*[)\]])+$")
_CODES = re.compile(r"(?=.*\d)[A-Za-z]+\d*(?: ?[-/;,+|&_] ?[A-Za-z]+\d*)*")


def _codes(name: str) -> list[str]:
    """The codes in a name such as EW14/NS26."""
    return re.findall(r"[A-Z]+\d*", name.upper()) if _CODES.fullmatch(name) else []


class Match(NamedTuple):
    """A station's id, or why there is none."""

    station: str
    reason: str = ""


class StationNames:
    def __init__(self, index: NameIndex, aliases: Mapping[str, str]) -> None:
        self.index, self._aliases = index, aliases
        self._by_code: dict[str, list[str]] = defaultdict(list)
        for name in index.names:
            for code in _codes(name):
                self._by_code[code] += index.find(name)

    def find(self, name: str) -> list[str]:
        # A column of ids with a blank in it is often saved as floats, and 10.0 must not pass for 100.
        name = name.partition(".")[0] if _FLOAT_ID.fullmatch(name) and name not in self.index.names else name
        found = self.index.find(name)
        return [self._aliases[bare_letters(name)]] if len(found) != 1 and bare_letters(name) in self._aliases else found

    def find_loosely(self, name: str, numbered: bool = True) -> list[str]:
        """Also without a number in front or brackets behind, and by any of the codes that either side has joined."""
        forms = [name]
        if numbered and (number := _NUMBER_FIRST.match(name)):
            forms.append(name[number.end() :])
        for form in (*forms, *(_BRACKETS_LAST.sub("", form[:200]) for form in forms)):
            if found := self.find(form):
                return found
        return sorted({station for code in _codes(name) for station in self.find(code) or self._by_code.get(code, [])})

    def match(self, names: Collection[str], notes: list[str]) -> dict[str, Match]:
        # In "23 St" the number is the name. It is a code only if the other names have one too.
        numbered = sum(bool(_NUMBER_FIRST.match(name)) for name in names) > 0.9 * len(names)
        found = {name: self.find_loosely(name, numbered) for name in names}
        loose = [name for name in names if len(found[name]) == 1 and not self.find(name)]
        bracketed = defaultdict(set)
        for name in loose:
            if brackets := _BRACKETS_LAST.search(name[:200]):
                bracketed[found[name][0]].add(folded(brackets[0]))
        matches, spelling = dict[str, Match](), dict[str, str]()
        for name, stations in found.items():
            shown = quoted(spelling.setdefault(folded(name), name))
            if not name:
                matches[name] = Match("", "the entry or the exit was not recorded")
            elif not stations:
                matches[name] = Match(
                    "", f"station {shown} is not in the network{did_you_mean(name, self.index.names)}"
                )
            elif len(stations) > 1:
                matches[name] = Match("", f"station {shown} could be any of {listed(stations)}")
            elif name in loose and len(bracketed[stations[0]]) > 1:
                matches[name] = Match("", f"station {shown} is one of several that may be {stations[0]}; give an alias")
            else:
                matches[name] = Match(stations[0])
        if loose := [name for name in loose if matches[name].station]:
            examples = listed((f"{quoted(name)} as {matches[name].station}" for name in loose), 3)
            notes.append(f"Some stations are matched by a part of their name: {examples}.")
        return matches
