"""The rows of a delimited text file, a block at a time."""

import codecs
import csv
import io
from collections.abc import Collection, Iterator
from itertools import chain

from jaxrail.errors import InputError
from jaxrail.files.tables.sources import Source
from jaxrail.files.tables.table import Row
from jaxrail.files.text import ENCODING_ADVICE, MEGABYTE, Encoding, choose_encoding, marked_encoding

DELIMITERS = ",;\t|"
_LONGEST_LINE = 10 * MEGABYTE


def source_encoding(source: Source, named: str | None, names: Collection[str]) -> Encoding:
    """The encoding, going by the first part of the file that is not plain ASCII."""
    blocks = source.blocks()
    sample = next(blocks, b"")
    if not marked_encoding(sample):
        if sample.isascii():
            sample = next((block for block in blocks if not block.isascii()), sample)
        if more := next(blocks, b""):
            # Stop at the end of a line, and so not within a letter.
            sample += more[: max(more.rfind(b"\n"), more.rfind(b"\r")) + 1] or more
    return choose_encoding(sample, named, names)


def text_blocks(source: Source, encoding: str) -> Iterator[str]:
    """Runs of whole lines, each line ending in `\\n`."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    lines, rest = 0, ""
    for block in chain(source.blocks(), [b""]):
        try:
            text = rest + decoder.decode(block, final=not block)
        except UnicodeError as error:
            line = lines + block.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{source.name}: line {line} is not valid {encoding} text; {ENCODING_ADVICE}") from None
        if "\0" in text:
            raise InputError(f"{source.name}: this is not a text file")
        text = text if lines else text.lstrip("\ufeff")
        whole, end, rest = text.rpartition("\n")
        lines += text.count("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{source.name}: line {lines + 1} is longer than {_LONGEST_LINE // MEGABYTE} MB")
        yield whole + end if block else text.removesuffix("\x1a")


def delimited_rows(source: Source, encoding: str, delimiter: str) -> Iterator[Row]:
    lines = chain.from_iterable(map(io.StringIO, text_blocks(source, encoding)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(delimiter in cell.partition("\n")[2] for cell in cells):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source.name}, row {number}: a quotation mark is opened and not closed") from None
