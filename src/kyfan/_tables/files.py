"""Read a user's file within stated limits, and write a file whole or not at all."""

import codecs
import csv
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kyfan.errors import InputError

#: These admit a market of five million units. Each is checked before the work that it guards.
MAX_FILE_BYTES = 500_000_000
MAX_LINES = 5_000_000
#: No spreadsheet program of today saves in these, yet a few accented names often fit them.
_OBSOLETE = (
    *("macroman", "maclatin2", "maciceland", "macturkish", "hp-roman8", "johab"),
    *("iso8859-3", "iso8859-4", "iso8859-10", "iso8859-14"),
)


def check_limit(source: Path | str, count: int, limit: int, what: str) -> None:
    """Refuse a file that has more than `limit` of something."""
    if count > limit:
        raise InputError(f"{source} has {count:,} {what}, and the limit is {limit:,}.")


def read_bytes(path: Path) -> bytes:
    """Return the content of a file or a pipe, unless it is missing, empty or too large."""
    try:
        size = path.stat().st_size
        check_limit(path, size, MAX_FILE_BYTES, "bytes")
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read() if size and path.is_file() else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    check_limit(path, len(data), MAX_FILE_BYTES, "bytes")
    if not data:
        raise InputError(f"{path} is empty.")
    return data


def decode(path: Path, data: bytes, encoding: str | None = None) -> tuple[str, str]:
    r"""Return the text of a file, with "\n" for every line ending, and the name of its encoding."""
    from bs4 import UnicodeDammit

    check_limit(path, max(data.count(b"\n"), data.count(b"\r")), MAX_LINES, "lines")
    if not encoding:
        guess = UnicodeDammit(data, user_encodings=["utf-8"], exclude_encodings=_OBSOLETE)
        encoding = str(guess.original_encoding)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f'"{encoding}" is not the name of an encoding.') from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding} text. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(
            f"{path} is neither text nor an xlsx workbook: it holds NUL characters. "
            "If it is UTF-16 with no byte-order mark, save it as UTF-8."
        )
    # Old programs end a file with Ctrl-Z.
    text = text.removeprefix("\ufeff").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")
    return text, codecs.lookup(encoding).name


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the whole of a text file."""
    return decode(path, read_bytes(path), encoding)[0]


def read_records(path: Path) -> list[tuple[int, dict[str, str]]]:
    """Return the rows of a CSV file of our own, each after the line on which it ends."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file, restval="")
        return [(reader.line_num, row) for row in reader]


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `path` if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically, with its line endings as given."""
    write_bytes(path, text.encode())
