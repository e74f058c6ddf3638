"""Keeps a resumed stage to the version of each controller that made its earlier files."""

from collections.abc import Mapping
from pathlib import Path

from jaxrail.control.controller import Controller
from jaxrail.control.versions import version_of
from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.jobs.crew import Crew
from jaxrail.jobs.workspace import turn
from jaxrail.storage import write_json

_RECORD = "versions.json"


def require_same_versions(folder: Path, crew: Crew, parts: Mapping[str, tuple[list[Controller], bool]]) -> None:
    """Call this before adding to `folder`. Finished work is never checked, and so opens in every later release.

    `parts` has, for each part that is unfinished, the controllers that make it and whether it is begun.
    """
    if not parts:
        return
    path, unknown = folder / _RECORD, []
    with turn(folder, "versions"):
        record = read_json(path) if path.exists() else {}
        if not isinstance(record, dict):
            raise InputError(f"{path}: this should give the version of the controllers of each part")
        for part, (controllers, begun) in parts.items():
            today = "; ".join(dict.fromkeys(map(version_of, controllers)))
            if begun and record.get(part, today) != today:
                raise InputError(
                    f"{folder}: {part} was begun with version '{record[part]}', and this release has '{today}', which "
                    "decides differently. Finish it with the release that began it, choose another --out, or delete "
                    "that folder to do its work again"
                )
            unknown += [part] * (begun and part not in record)
            record[part] = today
        write_json(path, record)
    if unknown:
        crew.watcher.note(
            f"{folder}: {', '.join(unknown)} was begun by a release that recorded no version of its controllers. The "
            "rest is made by today's, which may decide differently; delete that folder to have one version throughout."
        )
