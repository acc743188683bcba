"""`build`, `build_from` and `dedup`."""

import json
import re
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from conftest import LINES, PROGRAM, random_bases
from tokenizers import Tokenizer

import era_tree
from era_tree._keywords import BuildKeywords


def test_the_command_is_native_and_of_the_same_version() -> None:
    assert PROGRAM.read_bytes().startswith(b"\x7fELF")
    assert subprocess.check_output([PROGRAM, "--version"]).split()[1].decode() == (
        era_tree.__version__
    )


def test_every_flag_of_the_command_is_a_keyword(tmp_path: Path) -> None:
    usage = subprocess.check_output([PROGRAM, "build", "--help"], text=True)
    flags = {
        it.replace("-", "_") for it in re.findall(r"^ +(?:-\w, )?--([a-z-]+)", usage, re.MULTILINE)
    }
    assert flags - {"help", "verbose", "mpi", "output"} == BuildKeywords.__optional_keys__ - {
        "progress"
    }
    (tmp_path / "text").write_text("banana")
    unset: dict[str, Any] = dict.fromkeys(BuildKeywords.__optional_keys__)
    assert era_tree.build(tmp_path / "text", tmp_path / "index", **unset).count("ana") == 2


def test_keywords_take_effect(tmp_path: Path) -> None:
    source, stats = tmp_path / "rows", tmp_path / "stats.json"
    source.write_text('{"id": "a", "body": "banana"}\nbad\n')
    with pytest.warns(era_tree.EraWarning, match="line 2") as caught:
        index = era_tree.build(
            [source],
            str(tmp_path / "index"),
            format="jsonl",
            field="body",
            name_field="id",
            skip_bad=True,
            memory=32 << 20,
            threads=1,
            io="pread",
            direct="off",
            scratch=[tmp_path],
            stats=stats,
            trace=tmp_path / "trace",
        )
    assert caught[0].filename == __file__
    assert list(index.records()) == [("a", 6), ("2", 0)]
    figures = json.loads(stats.read_text())
    assert (figures["io_backend"], figures["direct"], figures["threads"]) == ("pread", False, 1)
    assert (tmp_path / "trace").stat().st_size > 0


@pytest.mark.parametrize(
    ("keywords", "error"),
    [
        ({"memroy": "1G"}, TypeError),
        ({"threads": "2"}, TypeError),
        ({"memory": "lots"}, ValueError),
        ({"memory": 1024}, ValueError),
        ({"memory": -1}, ValueError),
        ({"threads": 0}, ValueError),
        ({"format": "docx"}, ValueError),
        ({"io": "fast"}, ValueError),
        ({"block_size": "1K"}, ValueError),
        ({"stats": "text"}, ValueError),
        ({"trace": "text"}, ValueError),
        ({"stats": "absent/stats.json"}, FileNotFoundError),
        ({"tokenizer": "absent.json"}, FileNotFoundError),
        ({"format": "jsonl"}, era_tree.Error),
    ],
)
def test_a_bad_keyword_leaves_nothing(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, keywords: Any, error: type[Exception]
) -> None:
    monkeypatch.chdir(tmp_path)
    Path("text").write_text("banana")
    with pytest.raises(error):
        era_tree.build("text", "index", **keywords)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["banana"]


def test_an_index_is_replaced_only_by_force_and_its_records_stay_unread(tmp_path: Path) -> None:
    era_tree.build_from(["old"], tmp_path / "index")
    records = iter(["new"])
    with pytest.raises(FileExistsError, match="`force`"):
        era_tree.build_from(records, tmp_path / "index")
    assert "new" in era_tree.build_from(records, tmp_path / "index", force=True)
    with pytest.raises(FileNotFoundError):
        era_tree.build(tmp_path / "absent", tmp_path / "other")


def test_records_of_any_length_are_pulled_on_the_calling_thread(tmp_path: Path) -> None:
    given: list[Any] = ["é🦀" * 50_000, b"\xff\0", "", bytearray(b"x"), *map(str, range(5000))]
    threads = set()

    def records() -> Iterator[Any]:
        for record in given:
            threads.add(threading.get_ident())
            yield record

    index = era_tree.build_from(records(), tmp_path / "index")
    assert threads == {threading.get_ident()}
    found = [index.extract(record.name, binary=True) for record in index.records()]
    assert found == [it.encode() if isinstance(it, str) else it for it in given]
    assert index.count(index.extract(1)) == 1


def test_integers_of_any_type_are_tokens(tmp_path: Path) -> None:
    rows = np.arange(200_000).reshape(2, -1)
    given: list[Any] = [*rows, rows[0, ::-2].astype(">i4"), np.ones(2, "u1"), [], (3, 4), range(3)]
    index = era_tree.build_from(given, tmp_path / "index")
    assert [index.extract(it).tolist() for it in range(len(given))] == [list(it) for it in given]
    cut = era_tree.build_from([[0, 5, 0, 6, 6]], tmp_path / "cut", separator=0)
    assert list(cut.records()) == [("1", 1), ("2", 2)]


def test_text_goes_through_a_tokenizer(tokens: era_tree.Index, tokenizer: Path) -> None:
    expected = Tokenizer.from_file(str(tokenizer))
    for number, line in enumerate(LINES):
        assert tokens.extract(number, ids=True).tolist() == expected.encode(line).ids
        assert tokens.extract(number) == line


@pytest.mark.parametrize(
    ("records", "keywords", "error"),
    [
        ("one text", {}, TypeError),
        ([{"text": "a"}], {}, TypeError),
        (["a", None], {}, TypeError),
        ([[0.5]], {}, TypeError),
        ([1, 2], {}, TypeError),
        ([[-1]], {}, ValueError),
        ([[2**32]], {}, ValueError),
        (["a", [1]], {}, ValueError),
        ([], {}, ValueError),
        (["a"], {"field": "text"}, TypeError),
        (["a"], {"separator": 0}, ValueError),
        (["a"], {"keep_case": True}, ValueError),
        ([[1]], {"sequences": True}, ValueError),
    ],
)
def test_bad_records(tmp_path: Path, records: Any, keywords: Any, error: type[Exception]) -> None:
    with pytest.raises(error):
        era_tree.build_from(records, tmp_path / "index", **keywords)
    assert not (tmp_path / "index").exists()


def test_the_exception_of_an_iterable_is_passed_on(tmp_path: Path) -> None:
    failure = LookupError("the source is gone")

    def records() -> Iterator[bytes]:
        yield random_bases(300_000)
        raise failure

    with pytest.raises(LookupError) as caught:
        era_tree.build_from(records(), tmp_path / "index")
    assert caught.value is failure
    assert not (tmp_path / "index").exists()


def test_dedup_writes_what_the_command_does(tmp_path: Path, prose: era_tree.Index) -> None:
    source = tmp_path / "rows.jsonl"
    source.write_text("".join(json.dumps({"text": line}) + "\n" for line in LINES))
    summary = era_tree.dedup(source, tmp_path / "ours", 5)
    subprocess.run([PROGRAM, "dedup", source, "-o", tmp_path / "its", "-l", "5"], check=True)
    assert (tmp_path / "ours/rows.jsonl").read_text() == (tmp_path / "its/rows.jsonl").read_text()
    assert summary.records == len(LINES) and summary.symbols_cut > 0
    against = era_tree.dedup(source, tmp_path / "rest", 5, against=prose, drop_over=0.5)
    assert against.records_dropped == 3
    with pytest.raises(FileExistsError):
        era_tree.dedup(source, tmp_path / "ours", 5)


def test_relative_paths_outlast_a_change_of_folder(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    def records() -> Iterator[str]:
        monkeypatch.chdir("elsewhere")
        yield "banana"

    monkeypatch.chdir(tmp_path)
    for name in ["elsewhere", "scratch"]:
        Path(name).mkdir()
    era_tree.build_from(records(), "index", stats="stats.json", scratch="scratch", trace="trace")
    assert (tmp_path / "stats.json").exists() and (tmp_path / "trace").exists()


def test_what_would_fail_at_the_end_is_refused_at_the_start(tmp_path: Path) -> None:
    with pytest.raises(TypeError, match="function"):
        era_tree.build_from(["banana"], tmp_path / "index", progress=True)  # type: ignore[arg-type]
    with pytest.raises(IsADirectoryError):
        era_tree.build_from(["banana"], tmp_path / "index", stats=tmp_path)
    assert not (tmp_path / "index").exists()
