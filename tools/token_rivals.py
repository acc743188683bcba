"""The Python side of benches/tokens.rs: it tokenizes a text, and runs infini-gram and tokengrams.

    token_rivals.py tokenize FOLDER WIDTH MODEL   documents.jsonl to tokenized.0 and offset.0
    token_rivals.py build FOLDER WIDTH RIVAL
    token_rivals.py answer FOLDER WIDTH           contexts.json to infini-gram's answers.json
    token_rivals.py time FOLDER WIDTH RIVAL       timed.json to times.json

It needs: pip install infini-gram==2.6.0 tokengrams==0.3.3 tokenizers huggingface_hub numpy
"""

import argparse
import array
import importlib
import itertools
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator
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
    place = {"save_dir": str(folder), "temp_dir": str(folder), "token_width": width}
    alone = {"worker_id": 0, "workers": 1, "shards": 1, "cpus": THREADS, "mem": MEMORY_GIB}
    importlib.import_module("infini_gram.indexing").build_sa(argparse.Namespace(**place, **alone))


def infini_gram(folder: Path, width: int) -> Any:
    engine = importlib.import_module("infini_gram.engine").InfiniGramEngine
    last = end_of_document(width)
    return engine(str(folder), last, vocab_size=last + 1, token_dtype=f"u{8 * width}")


def answer(folder: Path, width: int) -> None:
    engine, answers = infini_gram(folder, width), []

    def followers(result: Any) -> list[tuple[int | None, int]]:
        assert not result["approx"]
        return [
            (None if token == end_of_document(width) else token, counted["cont_cnt"])
            for token, counted in result["result_by_token_id"].items()
        ]

    for context in json.loads((folder / "contexts.json").read_text()):
        longest = engine.infgram_ntd(context, ALL_SUPPORT)
        answers.append(
            {
                "count": engine.count(context)["count"],
                "next": followers(engine.ntd(context, ALL_SUPPORT)),
                "longest": longest["suffix_len"],
                "longest_next": followers(longest),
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


def measure(folder: Path, width: int, rival: str) -> None:
    timed = json.loads((folder / "timed.json").read_text())
    files = [
        folder / "tokenized.0",
        folder / ("tokengrams" if rival == "tokengrams" else "table.0"),
    ]
    times: dict[str, list[float]] = {"cold_count": [], "first_next": [], "repeated_next": []}
    for pattern in timed["patterns"]:
        for path in files:
            with open(path, "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        times["cold_count"].append(seconds(queries(folder, width, rival)[0], pattern))
    for path in files:
        with open(path, "rb") as file:
            while file.read(1 << 24):
                pass
    for token in timed["frequent"]:
        following = queries(folder, width, rival)[1]
        times["first_next"].append(seconds(following, [token]))
        times["repeated_next"].append(seconds(following, [token]))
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
