"""The files behind a path: in a folder, a .zip or a .gz, each to be read as a stream."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, NamedTuple

from jaxrail.errors import InputError
from jaxrail.files.tables.table import MAX_TABLE_BYTES
from jaxrail.files.tables.workbook import ZIP_ERRORS
from jaxrail.files.text import MEGABYTE, read_bytes, require_size
from jaxrail.network.wording import folded

_PLAIN = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_PACKED = (".parquet", ".pq", ".gz", ".zip")
_KINDS = ".csv, .tsv, .txt, .xlsx or .parquet file"
_UNREAD = {b"BZh9": "bzip2", b"\xfd7zX": "xz", b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR", b"\x28\xb5\x2f\xfd": "zstd"}
_DEEPEST = 2


class Source(NamedTuple):
    """A file that may be inside another. `name` is for messages, and `limit` bounds its unpacked size.

    `folders` lie between what the user named and the file.
    """

    name: str
    opener: Callable[[], AbstractContextManager[IO[bytes] | gzip.GzipFile]]
    limit: int
    packed: bool = False
    folders: tuple[str, ...] = ()

    def blocks(self, size: int = MEGABYTE) -> Iterator[bytes]:
        total = 0
        try:
            with self.opener() as handle:
                while block := handle.read(size):
                    total += len(block)
                    require_size(self.name, total, self.limit, "it unpacks to over")
                    yield block
        except ZIP_ERRORS as error:
            if self.packed:
                raise InputError(f"{self.name}: the archive is damaged, cut short or encrypted") from None
            raise InputError(f"{self.name}: cannot be read: {getattr(error, 'strerror', error)}") from None

    def start(self) -> bytes:
        return next(self.blocks(512), b"")

    def whole(self) -> bytes:
        return b"".join(self._replace(limit=min(self.limit, MAX_TABLE_BYTES)).blocks())

    def seekable(self) -> "Source":
        """Zip and Parquet files are read from the end, which a packed stream cannot do quickly."""
        return self._replace(opener=partial(io.BytesIO, self.whole()), packed=False) if self.packed else self


def _is_table(file: PurePath) -> bool:
    hidden = file.name.startswith((".", "~$")) or not {"__MACOSX", "_temporary"}.isdisjoint(file.parts)
    return file.suffix.lower() in (*_PLAIN, *_PACKED) and not hidden and folded(file.stem) != "readme"


def _is_partition(entry: Path) -> bool:
    return entry.is_dir() and not entry.is_symlink() and ("=" in entry.name or entry.suffix == ".parquet")


def _in_folder(folder: Path) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        if _is_partition(entry):
            yield from _in_folder(entry)
        elif _is_table(PurePath(entry.name)):
            yield entry


def passed_over(source: Path) -> list[str]:
    """What a folder holds that is not read, hidden and marker files aside."""
    entries = sorted(source.glob("[!._~]*")) if source.is_dir() else []
    return [entry.name for entry in entries if not (_is_partition(entry) or _is_table(PurePath(entry.name)))]


def table_files(source: Path) -> list[Path]:
    """`source` itself, or the tables in that folder and its partitions, less hidden files and lock files."""
    if not source.is_dir():
        return [source]
    if not (files := list(_in_folder(source))):
        raise InputError(f"{source}: the folder holds no {_KINDS}")
    # An archive often lies beside what was unpacked from it.
    plain = {path for file in files if file.suffix.lower() in _PLAIN for path in (file, file.with_suffix(""))}
    return [file for file in files if file.suffix.lower() not in (".gz", ".zip") or file.with_suffix("") not in plain]


@contextmanager
def _gunzipped(source: Source) -> Iterator[gzip.GzipFile]:
    with source.opener() as handle, gzip.GzipFile(fileobj=handle, mode="rb") as unpacked:
        yield unpacked


@contextmanager
def _member(source: Source, name: str) -> Iterator[IO[bytes]]:
    with source.opener() as handle, zipfile.ZipFile(handle) as archive, archive.open(name) as member:
        yield member


def _zip_members(source: Source) -> list[Source] | None:
    """The tables in a zip, or None if it is a workbook."""
    try:
        with source.opener() as handle, zipfile.ZipFile(handle) as archive:
            names = sorted(archive.namelist())
    except (*ZIP_ERRORS, ValueError):
        raise InputError(f"{source.name}: the workbook or archive is damaged or cut short") from None
    if any(name in ("[Content_Types].xml", "mimetype") or name.startswith("xl/") for name in names):
        return None
    tables = [name for name in names if _is_table(PurePosixPath(name)) and not name.endswith("/")]
    if not tables:
        raise InputError(f"{source.name}: the archive holds no {_KINDS}")
    folders = {name: (*source.folders, *PurePosixPath(name).parts[:-1]) for name in tables}
    return [Source(f"{source.name}, {n}", partial(_member, source, n), source.limit, True, folders[n]) for n in tables]


def _unpacked(source: Source, depth: int) -> Iterator[Source]:
    start, inside = source.start(), None
    if kind := _UNREAD.get(start[:4]) or ("tar" if start[257:262] == b"ustar" and b"\0" in start else None):
        raise InputError(f"{source.name}: this is a {kind} archive; unpack it, or pack it as .gz or .zip")
    if start.startswith(b"\x1f\x8b"):
        inside = [source._replace(opener=partial(_gunzipped, source), packed=True)]
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        source = source.seekable()
        inside = _zip_members(source)
    if inside is None:
        yield source
    elif depth == _DEEPEST:
        raise InputError(f"{source.name}: archives lie more than {_DEEPEST} deep; unpack it")
    else:
        for member in inside:
            yield from _unpacked(member, depth + 1)


def sources(path: Path, limit: int, folders: tuple[str, ...] = ()) -> Iterator[Source]:
    """The file at `path` or those packed in it, going by their content and not their names."""
    if path.is_file():
        require_size(path, path.stat().st_size, limit)
        return _unpacked(Source(str(path), lambda: path.open("rb"), limit, folders=folders), 0)
    # A pipe can be read only once.
    return _unpacked(Source(str(path), partial(io.BytesIO, read_bytes(path, MAX_TABLE_BYTES)), limit), 0)
