"""Divides the records of `build_from` into batches."""

import time
from collections.abc import Iterator
from typing import Any

from ._native import Ids
from ._symbols import BATCH_SYMBOLS, TEXT_OVERHEAD, Native, as_sequence, id_bytes

# A slow iterable ends a batch after this time, so that progress and errors still show.
BATCH_SECONDS = 0.1


def batches(records: Iterator[Any], only_text: bool) -> Iterator[list[Native | None]]:
    """`None` ends a record. No batch is empty."""
    batch: list[Native | None] = []
    size, due = 0, time.monotonic() + BATCH_SECONDS
    for record in records:
        symbols = record if type(record) is str else as_sequence(record)
        for start in range(0, len(symbols), BATCH_SYMBOLS):
            if size >= BATCH_SYMBOLS:
                yield batch
                batch, size = [], 0
            fragment = symbols[start : start + BATCH_SYMBOLS]
            if isinstance(fragment, (str, bytes)):
                batch.append(fragment)
            elif only_text:
                raise ValueError("sequences is for str or bytes, and a record has token ids")
            else:
                batch.append(Ids(id_bytes(fragment)))
            size += len(fragment)
        batch.append(None)
        size += TEXT_OVERHEAD
        if size >= BATCH_SYMBOLS or time.monotonic() > due:
            yield batch
            batch, size, due = [], 0, time.monotonic() + BATCH_SECONDS
    if batch:
        yield batch
