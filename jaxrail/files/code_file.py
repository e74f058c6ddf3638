"""What `my_file.py:name` stands for."""

import runpy
import sys
from pathlib import Path
from typing import Any

from jaxrail.errors import InputError
from jaxrail.network.wording import did_you_mean


def defined_in(text: str, folder: Path = Path()) -> Any:
    """Run the file, which is relative to `folder`, and return what it defines under that name."""
    file, colon, name = text.rpartition(":")
    if not colon or not name.isidentifier():
        raise InputError(f"{text}: write the file and a name in it, as in my_file.py:name")
    path = folder / file
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    # As when it is run as a script, the file can import its neighbours.
    if (home := str(path.absolute().parent)) not in sys.path:
        sys.path.insert(0, home)
    defined = runpy.run_path(str(path), run_name=path.stem)
    if name not in defined:
        raise InputError(f"{path} defines no {name!r}{did_you_mean(name, defined)}")
    return defined[name]


class FunctionInFile:
    """Goes to a worker process as its place, since a function of a file that was run cannot be pickled."""

    def __init__(self, text: str, folder: Path = Path()) -> None:
        self._place = text, folder.absolute()
        self._function, self.__name__ = defined_in(text, folder), text.rpartition(":")[2]
        if not callable(self._function):
            raise InputError(f"{text} is not a function")

    def __call__(self, *given: Any) -> Any:
        return self._function(*given)

    def __reduce__(self) -> tuple:
        return FunctionInFile, self._place
