"""Token ids as NumPy and pyarrow write them, and text beside Python's `tokenizers`."""

import json
import random
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import ROOT, Run
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer

MODELS = [
    "openai-community/gpt2",
    "FacebookAI/xlm-roberta-base",
    "google-bert/bert-base-uncased",
]
ROWS = [[1, 2, 3, 4], [5, 1, 2, 3], [9, 9, 100, 0]]


def ids_of(run: Run, *arguments: object, memory: str = "16M") -> list[list[int]]:
    """Builds an index, and reads the ids of its records back."""
    run("era", "build", *arguments, "-o", "index", "--force", "--memory", memory)
    count = len(run("era", "records", "index").splitlines())
    rows = (run("era", "extract", "index", "--ids", "--by-number", at) for at in range(count))
    return [[int(word) for word in row.split()] for row in rows]


@pytest.mark.parametrize(
    "kind", ["u1", "i1", "<u2", ">i2", "<i4", ">u4", "<i8", ">u8", "<f4", ">f8"]
)
@pytest.mark.parametrize("version", [(1, 0), (3, 0)])
def test_arrays(run: Run, tmp_path: Path, kind: str, version: tuple[int, int]) -> None:
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array(file, np.array(ROWS, dtype=kind), version)
    assert ids_of(run, "a.npy") == ROWS


def test_arrays_in_an_archive(run: Run, tmp_path: Path) -> None:
    np.savez_compressed(tmp_path / "a.npz", np.array(ROWS), np.array([7, 8]))
    assert ids_of(run, "a.npz") == [*ROWS, [7, 8]]


def test_numpy_reads_an_array_that_was_cut(run: Run, tmp_path: Path) -> None:
    np.save(tmp_path / "a.npy", np.array(ROWS, dtype=">f4").ravel())
    run("era", "dedup", "a.npy", "-o", "out", "-l", 3, "--memory", "16M")
    array = np.load(tmp_path / "out/a.npy")
    assert (array.dtype.str, array.tolist()) == (">f4", [1, 2, 3, 4, 5, 9, 9, 100, 0])


@pytest.mark.parametrize(
    "kind",
    [
        pa.list_(pa.int32()),
        pa.large_list(pa.uint64()),
        pa.list_(pa.uint16(), 4),
        pa.list_(pa.int8()),
    ],
    ids=str,
)
@pytest.mark.parametrize("is_compliant", [True, False])
def test_lists(run: Run, tmp_path: Path, kind: pa.DataType, is_compliant: bool) -> None:
    table = pa.table({"id": range(4), "input_ids": pa.array([*ROWS, None], kind)})
    pq.write_table(table, tmp_path / "a.parquet", use_compliant_nested_type=is_compliant)
    assert ids_of(run, "a.parquet", "--field", "input_ids") == [*ROWS, []]
    run("era", "dedup", "a.parquet", "--field", "input_ids", "-o", "out", "-l", 3)
    written = pq.read_table(tmp_path / "out/a.parquet").to_pydict()
    assert written == {"id": [0, 1, 2, 3], "input_ids": [ROWS[0], [5], ROWS[2], None]}


def mixed_text() -> bytes:
    """Prose, code and tables, and then what tokenizers treat specially."""
    rng = random.Random(5)
    words = [
        " ",
        " ",
        "  ",
        "\n",
        "\r\n",
        "\t",
        "'s",
        "'",
        "a",
        "The",
        "42",
        ".",
        "==",
        "дом",
        "中文",
    ]
    words += ["🌳", "e\u0301", "\u0301", "\u00a0", "\u3000", "\u200b", "ﬁ", "\x00", "\x1b", "▁"]
    words += ["<|endoftext|>", "<mask>", "</s>", "[MASK]"]
    odd = [word.encode() for word in words] + [b"\xff", b"\xe2\x82", b"\xed\xa0\x80"]
    files = [ROOT / "README.md", ROOT / "docs/input.md", ROOT / "src/input/records.rs"]
    return b"".join([file.read_bytes() for file in files] + rng.choices(odd, k=40_000))


@pytest.mark.parametrize("model", MODELS)
def test_a_long_record_has_the_tokens_of_its_whole_text(
    run: Run, tmp_path: Path, model: str
) -> None:
    path, text = hf_hub_download(model, "tokenizer.json"), mixed_text()
    text += b"=" * 30_001 + "中文".encode() * 4000
    (tmp_path / "a.txt").write_bytes(text)
    expected = Tokenizer.from_file(path).encode(
        text.decode(errors="replace"), add_special_tokens=False
    )
    memory = "800M" if "xlm" in model else "32M" if "gpt2" in model else "256M"
    assert ids_of(run, "a.txt", "--format", "raw", "--tokenizer", path, memory=memory) == [
        expected.ids
    ]


@pytest.mark.parametrize("model", MODELS)
def test_dedup_marks_the_characters_of_repeated_tokens(
    run: Run, tmp_path: Path, model: str
) -> None:
    path, shared = hf_hub_download(model, "tokenizer.json"), "the same café on the same street"
    texts = [f"I saw {shared} once", f"Дом or {shared} again"]
    (tmp_path / "a.jsonl").write_text("".join(json.dumps({"text": it}) + "\n" for it in texts))
    flags = ["--tokenizer", path, "--annotate", "cuts", "--chars", "--memory", "800M"]
    run("era", "dedup", "a.jsonl", "-o", "out", "-l", 5, *flags)
    first, second = map(json.loads, (tmp_path / "out/a.jsonl").read_text().splitlines())
    assert first["cuts"] == []
    assert [second["text"][start:end].strip() for start, end in second["cuts"]] == [shared]
