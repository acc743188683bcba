"""Files that Biopython, pyarrow and Python's own modules write."""

import csv
import json
import random
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from conftest import Run


def records_of(run: Run, *arguments: object) -> list[tuple[str, str]]:
    """Builds an index, and reads its names and texts back."""
    run("era", "build", *arguments, "-o", "index", "--force", "--memory", "16M")
    names = [
        json.loads(row)["name"] for row in run("era", "records", "index", "--json").splitlines()
    ]
    texts = [run("era", "extract", "index", "--by-number", at)[:-1] for at in range(len(names))]
    return list(zip(names, texts, strict=True))


def texts(count: int) -> list[str]:
    rng = random.Random(3)
    words = ["дом", "a,b", '"', "\n", "\r\n", "\t", "🌳", ";", " ", "text"]
    return ["".join(rng.choices(words, k=rng.choice([1, 3, 200]))) + "." for _ in range(count)]


@pytest.mark.parametrize("name", ["genbank", "embl"])
def test_flat_files_agree_with_biopython(run: Run, tmp_path: Path, name: str) -> None:
    rng, kind = random.Random(4), {"molecule_type": "DNA"}
    sequences = [Seq("".join(rng.choices("ACGTN", k=length))) for length in [1, 59, 60, 61, 5000]]
    records = [SeqRecord(it, f"AB{len(it):06}.2", "LOCUS", annotations=kind) for it in sequences]
    SeqIO.write(records, tmp_path / "entries", name)
    expected = [(it.id, str(it.seq)) for it in SeqIO.parse(tmp_path / "entries", name)]
    assert records_of(run, "entries") == expected


@pytest.mark.parametrize("codec", ["none", "snappy", "gzip", "zstd", "brotli", "lz4"])
@pytest.mark.parametrize("dictionary, pages", [(True, "1.0"), (False, "1.0"), (True, "2.0")])
def test_parquet_agrees_with_pyarrow(
    run: Run, tmp_path: Path, codec: str, dictionary: bool, pages: str
) -> None:
    column = [None if row % 7 == 0 else text for row, text in enumerate(texts(15) * 2)]
    documents = [None if row == 3 else {"text": text} for row, text in enumerate(column)]
    table = pa.table({"id": range(-5, 25), "tags": [["a"]] * 30, "doc": documents})
    pq.write_table(
        table,
        tmp_path / "table",
        row_group_size=20,
        compression=codec,
        use_dictionary=dictionary,
        data_page_version=pages,
        data_page_size=500,
        write_batch_size=4,
        dictionary_pagesize_limit=1500,
        write_page_checksum=True,
    )
    rows = pq.read_table(tmp_path / "table").to_pylist()
    expected = [(str(row["id"]), (row["doc"] or {}).get("text") or "") for row in rows]
    assert records_of(run, "table", "--field", "doc.text", "--name-field", "id") == expected


@pytest.mark.parametrize("dialect", ["excel", "excel-tab", "unix"])
def test_tables_agree_with_the_csv_module(run: Run, tmp_path: Path, dialect: str) -> None:
    rows = [(f"row {number}", text) for number, text in enumerate(texts(20))]
    with open(tmp_path / "table.csv", "w", encoding="utf-8-sig", newline="") as table:
        csv.writer(table, dialect).writerows([("Id", "Text"), *rows])
    assert records_of(run, "table.csv", "--field", "text", "--name-field", "id") == rows


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar"])
def test_an_archive_reads_as_its_folder(run: Run, tmp_path: Path, kind: str) -> None:
    folder = tmp_path / "folder" / ("long name " * 12)
    folder.mkdir(parents=True)
    for number, text in enumerate(texts(5)):
        (folder / f"файл{number}").write_text(text)
    archive = shutil.make_archive(str(tmp_path / "archive"), kind, folder.parent)
    assert sorted(records_of(run, archive)) == records_of(run, "folder")
