"""From the strings and arrays that users have to what the native module takes."""

import os
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._native import Ids

Path: TypeAlias = str | os.PathLike[str]
Size: TypeAlias = str | int
Text: TypeAlias = str | bytes | bytearray | memoryview
Symbols: TypeAlias = Text | Sequence[int] | NDArray[np.integer[Any]]
Native: TypeAlias = str | bytes | Ids

MOST_ID = 2**32 - 1
# Texts travel in batches of about so many symbols, and a long record in fragments of that size.
BATCH_SYMBOLS = 1 << 16
# What a text in a batch takes beside its symbols.
TEXT_OVERHEAD = 64


def as_paths(paths: Path | Iterable[Path]) -> list[str]:
    """Absolute paths would change the names of records, so they stay as they are."""
    given = [paths] if isinstance(paths, str | bytes | os.PathLike) else list(paths)
    if not given:
        raise ValueError("give at least one file or folder")
    return [os.fsdecode(path) for path in given]


def as_sequence(given: Any) -> str | bytes | NDArray[Any]:
    """`given` as text, or as an array of one dimension."""
    if isinstance(given, str | bytes):
        return given
    if isinstance(given, bytearray) or isinstance(given, memoryview) and given.format == "B":
        return bytes(given)
    if hasattr(given, "as_py"):
        # An element of an Arrow array.
        return as_sequence(given.as_py())
    array = np.asarray(given)
    if array.ndim != 1 or array.size and array.dtype.kind not in "iu":
        raise TypeError(f"expected str, bytes or a sequence of integers, not {reprlib.repr(given)}")
    return array


def id_bytes(array: NDArray[Any]) -> bytes:
    if array.size and (array.min() < 0 or array.max() > MOST_ID):
        raise ValueError(f"token ids must be from 0 to {MOST_ID}")
    return array.astype(np.uint32, copy=False).tobytes()


def as_native(given: Any, holds_tokens: bool) -> Native:
    """Integers are token ids, except that an index of bytes takes an array of `uint8` as bytes."""
    sequence = as_sequence(given)
    if isinstance(sequence, str | bytes):
        return sequence
    if not holds_tokens and (sequence.dtype == np.uint8 or not sequence.size):
        return sequence.tobytes()
    return Ids(id_bytes(sequence))


def refuse_one_text(texts: object) -> None:
    if isinstance(texts, Text):
        raise TypeError("expected an iterable of texts; put a single one in a list")


def all_native(texts: Iterable[Any], holds_tokens: bool) -> list[Native]:
    refuse_one_text(texts)
    is_matrix = isinstance(texts, np.ndarray) and texts.ndim == 2 and texts.dtype.kind in "iu"
    if holds_tokens and is_matrix and (matrix := np.asarray(texts)).size:
        data = id_bytes(matrix)
        row = len(data) // len(matrix)
        return [Ids(data[start : start + row]) for start in range(0, len(data), row)]
    return [text if type(text) is str else as_native(text, holds_tokens) for text in texts]


def one_or_many(given: Any, holds_tokens: bool) -> tuple[list[Native], bool]:
    """The patterns, and whether they are many: integers make one, and any other iterable many."""
    if isinstance(given, Text):
        return [as_native(given, holds_tokens)], False
    if hasattr(given, "__array__"):
        given = np.asarray(given)
        is_one = given.ndim == 1 and given.dtype.kind in "iu"
    elif isinstance(given, Iterable):
        given = given if isinstance(given, list) else list(given)
        is_one = bool(given) and isinstance(given[0], int | np.integer)
    else:
        is_one = True
    return all_native([given] if is_one else given, holds_tokens), not is_one


def in_batches(texts: Iterator[Any], holds_tokens: bool) -> Iterator[list[Native]]:
    batch: list[Native] = []
    size = 0
    for text in texts:
        batch.append(as_native(text, holds_tokens))
        size += len(batch[-1]) + TEXT_OVERHEAD
        if size >= BATCH_SYMBOLS:
            yield batch
            batch, size = [], 0
    yield batch
