"""The Python side of benches/tokens.rs: it tokenizes a text, and runs infini-gram and tokengrams.

    token_rivals.py tokenize FOLDER WIDTH MODEL   documents.jsonl to tokenized.0 and offset.0
    token_rivals.py build FOLDER WIDTH RIVAL
    token_rivals.py answer FOLDER WIDTH           contexts.json to infini-gram's answers.json
    token_rivals.py time FOLDER WIDTH RIVAL       timed.json to times.json

It needs: pip install infini-gram==2.6.0 tokengrams==0.3.3 tokenizers huggingface_hub numpy
"""

import argparse
import array
import bisect
import contextlib
import importlib
import itertools
import json
import mmap
import os
import re
import resource
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

# Pieces of text that are tokenized side by side.
BATCH = 64
# `tokenizers` takes some hundred bytes for each token of a text, and source files have millions. So
# a long one is cut where a word ends a line, which changes none of its tokens.
PIECE = re.compile(r".{65536,}?[!-~](?=\n)|.+", re.DOTALL)
# Both rivals get the cores that era gets, and memory for the whole text.
THREADS = 2
MEMORY_GIB = 16
# With this, infini-gram counts every continuation instead of a sample.
ALL_SUPPORT = 1 << 60
# For that it starts two threads at each step of a bisection, and aborts when the system has no more.
# It is sure to manage so many distinct next tokens.
FEW_FOLLOWERS = 500
# Address space for 30,000 stacks, so that other processes still get threads.
STACKS_BYTES = 30_000 << 23

Query = Callable[[list[int]], object]


def end_of_document(width: int) -> int:
    """The id under which infini-gram reports its separator. No tokenizer here has it."""
    return (1 << 8 * width) - 3


def pieces_of(document: str) -> Iterator[tuple[int, str]]:
    return enumerate(PIECE.findall(document) or [""])


def tokenize(folder: Path, width: int, model: str) -> None:
    """Writes infini-gram's layout: a token of all ones before each document."""
    download = importlib.import_module("huggingface_hub").hf_hub_download
    shutil.copyfile(download(model, "tokenizer.json"), folder / "tokenizer.json")
    tokenizer = importlib.import_module("tokenizers").Tokenizer
    encode = tokenizer.from_file(str(folder / "tokenizer.json")).encode_batch_fast
    offsets = array.array("Q")
    with open(folder / "documents.jsonl") as lines, open(folder / "partial", "wb") as out:
        pieces = (piece for line in lines for piece in pieces_of(json.loads(line)["text"]))
        while batch := list(itertools.islice(pieces, BATCH)):
            encoded = encode([text for _, text in batch], add_special_tokens=False)
            for (number, _), piece in zip(batch, encoded, strict=True):
                if number == 0:
                    offsets.append(out.tell())
                    out.write(b"\xff" * width)
                out.write(array.array("H" if width == 2 else "I", piece.ids))

    (folder / "offset.0").write_bytes(offsets)
    (folder / "partial").rename(folder / "tokenized.0")


def build(folder: Path, width: int, rival: str) -> None:
    if rival == "tokengrams":
        index = importlib.import_module("tokengrams").MemmapIndex
        index.build(str(folder / "tokenized.0"), str(folder / "tokengrams"))
        return
    (folder / "table.0").unlink(missing_ok=True)
    # For wider tokens it allocates 32 GiB a thread. But it sorts by bytes, so the suffixes at
    # every second pair of bytes are in the order that it wants.
    place = {"save_dir": str(folder), "temp_dir": str(folder), "token_width": 2}
    alone = {"worker_id": 0, "workers": 1, "shards": 1, "cpus": THREADS, "mem": MEMORY_GIB}
    importlib.import_module("infini_gram.indexing").build_sa(argparse.Namespace(**place, **alone))
    if width > 2:
        pairs = (folder / "tokenized.0").stat().st_size // 2
        table = importlib.import_module("numpy").fromfile(folder / "table.0", "u1")
        pointers = table.reshape(pairs, -1)
        pointers[pointers[:, 0] % width == 0].tofile(folder / "table.0")


def infini_gram(folder: Path, width: int) -> Any:
    engine = importlib.import_module("infini_gram.engine").InfiniGramEngine
    last = end_of_document(width)
    return engine(str(folder), last, vocab_size=last + 1, token_dtype=f"u{8 * width}")


def mapped(path: Path) -> mmap.mmap:
    with open(path, "rb") as file:
        return mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)


def answer(folder: Path, width: int) -> None:
    engine, answers = infini_gram(folder, width), []

    text, table = mapped(folder / "tokenized.0"), mapped(folder / "table.0")
    pointer_bytes = len(table) * width // len(text)

    @cache
    def followers(*context: int) -> list[tuple[int | None, int]]:
        """From `ntd`, or if that might abort, from the range that `find` gives in its array."""

        def token_at(rank: int) -> int | None:
            pointer = table[rank * pointer_bytes : (rank + 1) * pointer_bytes]
            start = int.from_bytes(pointer, "little") + len(context) * width
            token = text[start : start + width]
            return int.from_bytes(token, "little") if token.strip(b"\xff") else None

        def differ(rank: int, other: int) -> bool:
            return token_at(rank) != token_at(other)

        [(start, end)], found = (
            engine.find(list(context))["segment_by_shard"],
            Counter[int | None](),
        )
        while start < end:
            reach = 1
            while start + reach < end and not differ(start, start + reach):
                reach *= 2
            ranks = range(start, min(start + reach, end))
            count = bisect.bisect(ranks, False, reach // 2, key=partial(differ, start))
            found[token_at(start)] += count
            start += count
        if len(found) > FEW_FOLLOWERS:
            return list(found.items())
        result = engine.ntd(list(context), ALL_SUPPORT)
        assert not result["approx"]
        return [
            (None if token == end_of_document(width) else token, counted["cont_cnt"])
            for token, counted in result["result_by_token_id"].items()
        ]

    for context in json.loads((folder / "contexts.json").read_text()):
        longest = engine.infgram_prob(context, 0)["suffix_len"]
        answers.append(
            {
                "count": engine.count(context)["count"],
                "next": followers(*context),
                "longest": longest,
                "longest_next": followers(*context[len(context) - longest :]),
            }
        )
    (folder / "answers.json").write_text(json.dumps(answers))


def queries(folder: Path, width: int, rival: str) -> tuple[Query, Query]:
    """The count and the exact next tokens of a newly opened index."""
    if rival == "tokengrams":
        opener = importlib.import_module("tokengrams").MemmapIndex
        index = opener(str(folder / "tokenized.0"), str(folder / "tokengrams"))
        return index.count, index.count_next
    # The compiled engine, without the dictionaries that its wrapper makes.
    engine = infini_gram(folder, width).engine
    return (
        lambda ids: engine.count(input_ids=ids),
        lambda ids: engine.ntd(prompt_ids=ids, max_support=ALL_SUPPORT),
    )


def seconds(query: Query, ids: list[int]) -> float:
    started = time.perf_counter()
    query(ids)
    return time.perf_counter() - started


def next_twice(folder: Path, width: int, rival: str, tokens: list[int]) -> list[list[float]]:
    resource.setrlimit(resource.RLIMIT_AS, (STACKS_BYTES, STACKS_BYTES))
    following = queries(folder, width, rival)[1]
    return [[seconds(following, [token]) for _ in range(2)] for token in tokens]


def measure(folder: Path, width: int, rival: str) -> None:
    timed = json.loads((folder / "timed.json").read_text())
    cold, pairs = [], []
    if rival == "tokengrams":
        # It goes through its whole index to open it, so that no query is cold.
        pairs = next_twice(folder, width, rival, timed["frequent"])
    else:
        files = [folder / "tokenized.0", folder / "table.0"]
        for pattern in timed["patterns"]:
            for path in files:
                with open(path, "rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            cold.append(seconds(queries(folder, width, rival)[0], pattern))
        for path in files:
            with open(path, "rb") as file:
                while file.read(1 << 24):
                    pass
        for token in timed["frequent"]:
            with ProcessPoolExecutor(1) as apart, contextlib.suppress(BrokenProcessPool):
                pairs += apart.submit(next_twice, folder, width, rival, [token]).result()
    first, repeated = ([pair[turn] for pair in pairs] for turn in range(2))
    times = {"cold_count": cold, "first_next": first, "repeated_next": repeated}
    (folder / "times.json").write_text(json.dumps(times))


if __name__ == "__main__":
    commands: dict[str, Callable[..., None]] = {
        "tokenize": tokenize,
        "build": build,
        "answer": answer,
        "time": measure,
    }
    if len(sys.argv) < 4 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](Path(sys.argv[2]).resolve(), int(sys.argv[3]), *sys.argv[4:])
