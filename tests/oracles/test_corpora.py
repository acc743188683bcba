"""`overlap` beside BWA, and what `dedup` writes as other programs read it."""

import bz2
import datetime
import decimal
import gzip
import lzma
import random
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from Bio import bgzf
from Bio.Seq import reverse_complement
from conftest import Run


def test_overlaps_of_reads_are_the_matches_of_bwa(run: Run, genome: Path, tmp_path: Path) -> None:
    rng, bases = random.Random(5), "".join(genome.read_text().splitlines()[1:])
    with open(tmp_path / "reads.fq", "w") as reads:
        for number in range(3000):
            starts = [rng.randrange(len(bases) - 150) for _ in range(rng.choice([1, 1, 2]))]
            parts = [bases[start : start + 150] for start in starts]
            read = "".join(rng.choice([part, reverse_complement(part)]) for part in parts)
            read = "".join(rng.choice("ACGTN") if rng.random() < 0.03 else it for it in read)
            print(f"@r{number}\n{read}\n+\n{'I' * len(read)}", file=reads)
    run("bwa", "index", "-p", "bwa", genome)
    for least_count in [1, 2]:
        theirs, name = [], ""
        for row in run(
            "bwa", "fastmap", "-l", 14, "-i", least_count, "bwa", "reads.fq"
        ).splitlines():
            kind, *fields = row.split("\t")
            name = fields[0] if kind == "SQ" else name
            theirs += [(name, *fields[:3])] if kind == "EM" else []
        flags = ["-l", 14, "--both-strands", "--min-count", least_count]
        rows = run("era", "overlap", genome.with_suffix(".era"), "reads.fq", *flags).splitlines()
        assert sorted(tuple(row.split("\t")[:4]) for row in rows) == sorted(theirs)
        assert theirs


TEXTS = ["a shared phrase", None, "é a shared phrase!", "a shared phrase", "", "alone"]


@pytest.mark.parametrize("codec", ["snappy", "zstd"])
@pytest.mark.parametrize("flags", [[], ["--drop-over", "0.9"], ["--annotate", "cuts"]])
def test_parquet_keeps_its_other_columns(
    run: Run, tmp_path: Path, codec: str, flags: list[str]
) -> None:
    table = pa.table(
        {
            "tags": [["a", None], [], None, ["b"], ["c"], ["d", "e"]],
            "text": pa.array(TEXTS, pa.large_string()),
            "price": [decimal.Decimal(number) / 4 for number in range(6)],
            "day": [datetime.date(2020, 1, day + 1) for day in range(6)],
            "more": [{"flag": number % 2 == 0, "score": number / 3} for number in range(6)],
        },
        metadata={"source": "test"},
    )
    pq.write_table(table, tmp_path / "a.parquet", compression=codec, row_group_size=4)
    run("era", "dedup", "a.parquet", "-o", "out", "-l", 10, *flags)
    written, expected = pq.read_table(tmp_path / "out/a.parquet"), table.to_pylist()
    if "--annotate" in flags:
        for row, cuts in zip(expected, [[], [], [[3, 18]], [[0, 15]], [], []], strict=True):
            row["cuts"] = cuts
    else:
        expected[2]["text"], expected[3]["text"] = "é !", ""
        del expected[3 : 4 if flags else 3]
        assert written.schema == pq.read_schema(tmp_path / "a.parquet")
    assert written.to_pylist() == expected
    assert written.schema.metadata[b"source"] == b"test"
    group = pq.read_metadata(tmp_path / "out/a.parquet").row_group(0)
    assert {group.column(at).compression for at in range(group.num_columns)} == {codec.upper()}


def test_compressed_files_and_archives_open_in_other_programs(run: Run, tmp_path: Path) -> None:
    rng, shared = random.Random(6), "<the same fifty letters or so, in each of the files>"
    openers = {"a.gz": gzip.open, "b.bz2": bz2.open, "c.xz": lzma.open, "d.bgz": bgzf.open}
    texts = {name: rng.randbytes(70_000).hex() + name for name in openers}
    (tmp_path / "first").write_text(shared)
    for name, opener in openers.items():
        with opener(tmp_path / name, "wb") as file:
            file.write((shared + texts[name]).encode())
    with zipfile.ZipFile(tmp_path / "e.zip", "w") as archive:
        archive.writestr("é/f.txt", f"x{shared}y")
    run(
        "era",
        "dedup",
        "first",
        *openers,
        "e.zip",
        "-o",
        "out",
        "-l",
        len(shared),
        "--memory",
        "16M",
    )
    for name, opener in openers.items():
        with opener(tmp_path / "out" / name, "rb") as file:
            assert file.read(1 << 20) == texts[name].encode()
    assert zipfile.ZipFile(tmp_path / "out/e.zip").read("é/f.txt") == b"xy"
