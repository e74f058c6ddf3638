"""Finding a network's stations, lines and sections from what people call them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from jaxrail.errors import InputError
from jaxrail.network.network import Network
from jaxrail.network.wording import bare_letters, did_you_mean, folded, listed, quoted

_BETWEEN_STATIONS = re.compile(r"->|[_>→–—-]| to ", re.IGNORECASE)
_LONGEST_LABEL = 500


class NameIndex:
    """Ids by name. An exact match beats one that ignores case, which beats one that ignores punctuation."""

    def __init__(self, ids: Iterable[str], other_names: Iterable[tuple[str, str]] = ()) -> None:
        own, others = [(name, name) for name in ids], list(other_names)
        self.names = list(dict.fromkeys(name for name, _ in own + others))
        self._levels = []
        for simplify in (str.strip, folded, bare_letters):
            for pairs in (own, others):
                level = defaultdict(set)
                for name, target in pairs:
                    level[simplify(name)].add(target)
                level.pop("", None)
                self._levels.append((simplify, level))
        # A spreadsheet drops the leading zeros of an id.
        self._numbered = defaultdict(set)
        for name, _ in own:
            if name.isdecimal():
                self._numbered[name.lstrip("0")].add(name)

    def find(self, text: str) -> list[str]:
        """Every id that `text` may mean."""
        for simplify, level in self._levels:
            if found := level.get(simplify(text)):
                return sorted(found)
        return sorted(self._numbered.get(text.lstrip("0"), ())) if text.isdecimal() else []

    def one(self, text: str, kind: str) -> str:
        found = self.find(text)
        if not found:
            raise InputError(f"the network has no {kind} {quoted(text)}{did_you_mean(text, self.names)}")
        if len(found) > 1:
            raise InputError(f"{kind} {quoted(text)} could be any of {listed(found)}; use one of these ids")
        return found[0]


def station_index(network: Network) -> NameIndex:
    """Stations by id, name or alias."""
    others = [
        (name, station)
        for station, details in network.spec.stations.items()
        for name in (details.name, *details.aliases)
        if name
    ]
    return NameIndex(network.stations, others)


class SectionIndex:
    """The directed sections of a network, each known by the platform that it starts from."""

    def __init__(self, network: Network) -> None:
        self.stations, self.lines = station_index(network), NameIndex(network.line_names)
        self._line_of = [network.line_names[line] for line in network.line]
        self.between: dict[tuple[str, str], list[int]] = {}
        for platform in np.flatnonzero(network.has_section).tolist():
            pair = network.station[platform], network.station[platform + 1]
            self.between.setdefault(pair, []).append(platform)
        self.labels = dict(sorted(self._labelled()))
        self._by_label = {label: platform for platform, label in self.labels.items()}

    def _labelled(self) -> Iterator[tuple[int, str]]:
        joined = defaultdict(list)
        for pair in self.between:
            joined["_".join(pair)].append(pair)
        for text, pairs in joined.items():
            for pair in pairs:
                # A_B then C, and A then B_C, would share a label.
                label = text if len(pairs) == 1 else " > ".join(pair)
                platforms = self.between[pair]
                for platform in platforms:
                    yield platform, label if len(platforms) == 1 else f"{self._line_of[platform]}:{label}"

    def _joining(self, origin: str, destination: str) -> set[int]:
        return {
            platform
            for start in self.stations.find(origin)
            for end in self.stations.find(destination)
            for platform in self.between.get((start, end), ())
        }

    def _unprefixed(self, label: str) -> set[int]:
        cuts = _BETWEEN_STATIONS.finditer(label)
        return set().union(*(self._joining(label[: cut.start()], label[cut.end() :]) for cut in cuts))

    def _on_line(self, platforms: set[int], line: str) -> set[int]:
        lines = self.lines.find(line)
        return {platform for platform in platforms if self._line_of[platform] in lines}

    def find(self, label: str) -> set[int]:
        """Every section that `FROM_TO` or `LINE:FROM_TO` may mean."""
        if label in self._by_label:
            return {self._by_label[label]}
        if len(label) > _LONGEST_LABEL:
            return set()
        for colon in re.finditer(":", label):
            if found := self._on_line(self._unprefixed(label[colon.end() :]), label[: colon.start()]):
                return found
        return self._unprefixed(label)

    def one(self, *names: str, line: str = "") -> int:
        """The section with this label, or between these two stations."""
        if not all(names):
            raise InputError("the section or one of its stations is blank")
        label = "_".join(names)
        found = self.find(label) if len(names) == 1 else self._joining(*names)
        if line:
            found = self._on_line(found, self.lines.one(line, "line"))
        if not found:
            raise InputError(
                f"{quoted(label)} is not a section of {f'line {line}' if line else 'the network'}"
                + (did_you_mean(label, self._by_label) or "; a section joins two neighbouring stations")
            )
        if len(found) > 1:
            choices = listed(self.labels[platform] for platform in sorted(found))
            raise InputError(f"{quoted(label)} fits more than one section; write one of {choices}")
        return found.pop()
