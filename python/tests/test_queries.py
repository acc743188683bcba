"""The queries, beside the command and brute force."""

import shutil
import subprocess
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from conftest import LINES, PROGRAM, command_rows
from tokenizers import Tokenizer, decoders, models

import era_tree
from era_tree import Index


def as_flags(keywords: dict[str, Any]) -> list[str]:
    flags = {"--" + name.replace("_", "-"): value for name, value in keywords.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in flags.items()]


@pytest.mark.parametrize(
    ("name", "patterns", "keywords"),
    [
        ("genome", ["acgt", "GATTA"], {"both_strands": True}),
        ("genome", ["ACGTAC"], {"mismatches": 1}),
        ("genome", ["ACGTACG"], {"edits": 1}),
        ("genome", ["ACRNT"], {"iupac": True}),
        ("prose", ["CAFÉ", "or"], {"ignore_case": True, "chars": True}),
        ("tokens", [" be", " to be"], {}),
    ],
)
def test_searches_are_those_of_the_command(
    request: pytest.FixtureRequest, name: str, patterns: list[str], keywords: Any
) -> None:
    index: Index = request.getfixturevalue(name)
    words = [index.path, *patterns, *as_flags(keywords)]
    counts = [row[1:] for row in command_rows("count", *words, "--records")]
    assert index.count(patterns, records=True, **keywords) == counts
    assert [index.count(it, **keywords) for it in patterns] == [count for count, _ in counts]
    rows = command_rows("locate", *words, "--context=3", "--limit=5")
    expected = [(patterns.index(row[3]), row[:3] + row[4:]) for row in rows]
    assert (
        expected and list(index.locate_many(patterns, context=3, limit=5, **keywords)) == expected
    )
    first = [hit[:5] for number, hit in expected if number == 0]
    assert list(index.locate(patterns[0], limit=5, **keywords)) == first


@pytest.mark.parametrize(
    ("name", "query", "keywords"),
    [
        ("genome", "repeats", {"min_length": 12, "both_strands": True, "acgt_only": True}),
        ("genome", "repeats", {"top": 3}),
        ("prose", "repeats", {"min_length": 3, "strings": True, "chars": True}),
        ("tokens", "repeats", {"top": 1, "strings": True}),
        ("genome", "common", {}),
        ("prose", "common", {"min_length": 3, "min_records": 2}),
        ("genome", "dups", {"min_length": 30, "both_strands": True}),
        ("prose", "dups", {"min_length": 4, "keep_first": True, "chars": True}),
        ("prose", "records", {"chars": True}),
    ],
)
def test_surveys_are_those_of_the_command(
    request: pytest.FixtureRequest, name: str, query: str, keywords: Any
) -> None:
    index: Index = request.getfixturevalue(name)
    expected = command_rows(query, index.path, *as_flags(keywords))
    assert expected and list(getattr(index, query)(**keywords)) == expected


@pytest.mark.parametrize("keywords", [{}, {"canonical": True}, {"min_count": 3}])
def test_kmers_are_those_of_the_command(genome: Index, keywords: Any) -> None:
    words = ["kmers", genome.path, "-k6", *as_flags(keywords)]
    assert list(genome.kmers(6, **keywords)) == command_rows(*words)
    assert list(genome.kmer_histogram(6, **keywords).items()) == command_rows(*words, "--histogram")


@pytest.mark.parametrize(
    ("name", "pattern", "keywords", "cure"),
    [
        ("genome", "ACGYT", {}, "`iupac`"),
        ("genome", "AC[GT]", {}, "regular expression"),
        ("genome", "ACG T", {}, "blanks"),
        ("prose", "cafe", {"edits": 1}, "`chars`"),
    ],
)
def test_a_likely_mistake_is_warned_of_once(
    request: pytest.FixtureRequest, name: str, pattern: str, keywords: Any, cure: str
) -> None:
    index: Index = request.getfixturevalue(name)

    def ask() -> None:
        count = index.count(pattern, **keywords)
        assert len(list(index.locate(pattern, **keywords))) == count
        assert index.count([pattern] * 3, **keywords) == [count] * 3

    with pytest.warns(era_tree.EraWarning, match=cure) as caught:
        ask()
    assert [str(it.message)[:11] for it in caught] == ["the pattern"] * 2 + ["patterns[0]"]
    assert {it.filename for it in caught} == {__file__}


def test_text_that_a_tokenizer_drops_is_warned_of(tmp_path: Path) -> None:
    letters = Tokenizer(models.BPE({"a": 0, "b": 1}, []))
    letters.save(str(tmp_path / "letters.json"))
    index = era_tree.build_from([[0, 1]], tmp_path / "index", tokenizer=tmp_path / "letters.json")
    assert index.count(["ab", [0, 1]]) == [1, 1]
    with pytest.warns(era_tree.EraWarning, match="drops") as caught:
        assert index.count(["ab", "azb"]) == [1, 1] and index.next("az", ids=True) == {1: 1}
    assert [str(it.message)[:11] for it in caught] == ["patterns[1]", "the pattern"]


def test_integers_are_one_pattern_and_other_iterables_many(numbers: Index, prose: Index) -> None:
    assert numbers.count([7, 70_000]) == numbers.count(np.array([7, 70_000])) == 2
    assert numbers.count([[7], (9,), np.array([2**32 - 1])]) == [3, 1, 1]
    assert numbers.count(np.array([[7, 70_000], [70_000, 7], [1, 1]])) == [2, 1, 0]
    assert numbers.count(list[str]()) == []
    assert prose.count(word for word in ["be", "é"]) == prose.count(np.array(["be", "é"])) == [3, 2]
    assert prose.count(np.frombuffer(b"be", np.uint8)) == prose.count(memoryview(b"be")) == 3
    assert next(numbers.kmers(2)) == ((7, 70_000), 2)


def test_next_has_whole_characters_for_str_and_bytes_for_bytes(prose: Index) -> None:
    for context in ["", "caf", "be", " ", "absent"]:
        ends = [(line, end) for line in LINES for end in range(len(line) + 1)]
        after = [line[end : end + 1] or None for line, end in ends if line[:end].endswith(context)]
        assert prose.next(context) == Counter(after)
    assert list(prose.next("caf", top=1).items()) == [("é", 2)]
    assert prose.next(b"caf") == {b"\xc3": 3}
    # The last byte of © is that of é.
    longest = prose.next("© 🦀", longest=True)
    assert (longest, longest.length) == ({None: 1}, len(" 🦀".encode()))


def test_next_on_tokens(tokens: Index, numbers: Index, tokenizer: Path) -> None:
    encode = Tokenizer.from_file(str(tokenizer)).encode
    assert tokens.next(" to") == {" be": 2} and tokens.next(b" to") == {b" be": 2}
    [be] = encode(" be").ids
    assert tokens.next(encode(" to").ids) == tokens.next(" to", ids=True) == {be: 2}
    assert tokens.next("caf") == {"\udcc3": 3}
    assert sum(tokens.next("").values()) == tokens.info()["leaves"]
    assert list(numbers.next([7]).items()) == [(70_000, 2), (2**32 - 1, 1)]
    assert numbers.next([1, 9], longest=True) == {None: 1}


def test_next_keeps_tokens_of_the_same_text_apart(tmp_path: Path) -> None:
    twins = Tokenizer(models.BPE({"x": 0, "A": 1, "<0x41>": 2}, [], byte_fallback=True))
    twins.decoder = decoders.ByteFallback()
    twins.save(str(tmp_path / "twins.json"))
    records = [[0, 1, 0, 1, 0, 2]]
    index = era_tree.build_from(records, tmp_path / "index", tokenizer=tmp_path / "twins.json")
    assert index.next("x") == {"A": 2, 2: 1}


def test_overlaps(prose: Index, tokens: Index, numbers: Index, tmp_path: Path) -> None:
    texts = ["é, or not to be seen", "", "zzz"]
    path = tmp_path / "queries"
    path.write_text("\n".join(texts))
    named = list(prose.overlap_files(path, 5, format="lines", chars=True))
    rows = [(name, *it, it.record, it.record_start) for name, found in named for it in found]
    assert rows == command_rows("overlap", prose.path, path, "-l5", "--format=lines", "--chars")
    each = [prose.overlap(text, min_length=5, chars=True) for text in texts]
    assert each == [found for _, found in named] == [[(2, 15, 1), (6, 20, 1)], [], []]
    assert list(prose.overlap_many(texts * 1000, 5, chars=True)) == each * 1000
    assert tokens.overlap("z to be", 2) == [(1, 3, 2)]
    assert numbers.overlap([1, 7, 70_000, 9], 2, min_count=2) == [(1, 3, 2)]


def test_matches_are_those_of_the_command(genome: Index, tmp_path: Path) -> None:
    query, path = "T" + genome.extract("one", 90, 600).lower(), tmp_path / "query.fa"
    path.write_text(f">1\n{query}\n")
    rows = command_rows("mummer", "-maxmatch", "-b", genome.path, path)
    expected = [(ours, at - 1, its, start - 1, *rest) for ours, at, its, start, *rest in rows]
    assert len(expected) == 3
    assert list(genome.matches(query, unique="none", strands="both")) == expected
    assert list(genome.matches(files=path, unique="none", strands="both")) == expected


@pytest.mark.parametrize("name", ["large", "tokens"])
def test_arrays_are_those_of_export(request: pytest.FixtureRequest, name: str) -> None:
    index: Index = request.getfixturevalue(name)
    readers: dict[str, Callable[..., Any]] = {"sa": index.suffix_array, "lcp": index.lcp_array}
    for array, read in {**readers, "bwt": index.bwt}.items():
        data = subprocess.check_output([PROGRAM, "export", index.path, array, "-o", "-"])
        whole = np.frombuffer(data, f"<u{len(data) // index.info()['leaves']}")
        for start, stop in [(None, None), (3, 9), (-2, None), (9, 3), (5, 2**70)]:
            assert np.array_equal(read(start, stop), whole[start:stop])
    narrow = index.suffix_array(width=4, no_terminators=True)
    assert np.array_equal(narrow, index.suffix_array()[index.info()["records"] :])
    assert narrow.dtype == np.uint32 and narrow.flags.writeable


@pytest.mark.parametrize("name", ["prose", "numbers"])
def test_nodes_make_the_suffix_tree(request: pytest.FixtureRequest, name: str) -> None:
    index: Index = request.getfixturevalue(name)
    spelling: Any = {"ids": True} if index.holds_tokens else {"binary": True}
    nodes = list(index.root.walk())
    assert sum(not node.is_leaf for node in nodes) == index.info()["internal_nodes"]
    assert list(index.root.leaves()) == [node for node in nodes if node.is_leaf]
    assert index.root.parent is None and index.root.suffix_link is None
    for node in nodes[1:]:
        label, parent, link = node.label(**spelling), node.parent, node.suffix_link
        assert parent and link and node in parent.children()
        assert label == parent.label(**spelling) + node.edge(**spelling)
        assert (node.depth, link.label(**spelling)) == (len(label) + node.is_leaf, label[1:])
        assert node.position == node.positions()[0] and node.label(2, **spelling) == label[:2]
        assert node.lowest_common_ancestor(parent) == parent
        if not node.is_leaf:
            assert index.node(label) == node == parent.child(label[parent.depth])
            assert node.leaf_count == index.count(label)


def test_info_verify_and_damage(genome: Index, tmp_path: Path) -> None:
    [facts] = command_rows("info", genome.path)
    assert tuple(genome.info().values())[: len(facts)] == facts
    assert genome.verify().leaves == genome.info()["leaves"]
    copy = Path(shutil.copytree(genome.path, tmp_path / "copy"))
    (copy / "text").write_bytes(bytes((copy / "text").stat().st_size - 1) + b"x")
    with pytest.raises(era_tree.Error, match="damaged"):
        Index(copy).verify()


def test_a_collection_warns_of_what_it_leaves_out(tmp_path: Path) -> None:
    for member in "ab":
        era_tree.build_from([f"to be {member}"], tmp_path / member)
    (tmp_path / "notes").mkdir()
    with pytest.warns(era_tree.EraWarning, match="notes"):
        both = Index(tmp_path)
    hits = [(hit.record, hit.record.number, both.extract(hit.record)) for hit in both.locate("be")]
    assert hits == [("a/1", 0, "to be a"), ("b/1", 1, "to be b")]
    assert both.next("be ") == {"a": 1, "b": 1} and both.info()["members"] == 2
    with pytest.raises(era_tree.Error, match="collection"):
        both.repeats(2)


@pytest.mark.parametrize(
    ("ask", "error"),
    [
        (lambda index: index.count(""), ValueError),
        (lambda index: index.count(["a", ""]), ValueError),
        (lambda index: index.locate(""), ValueError),
        (lambda index: index.count([1, 2]), ValueError),
        (lambda index: index.count(5), TypeError),
        (lambda index: index.count("abc", limit=1), TypeError),
        (lambda index: index.count("abc", mismatches=-1), ValueError),
        (lambda index: index.count("abc", mismatches=1, edits=1), ValueError),
        (lambda index: index.count("abc", both_strands=True), ValueError),
        (lambda index: index.locate("abc", binary=True), ValueError),
        (lambda index: index.locate_many("abc"), TypeError),
        (lambda index: index.next("a", top=0), ValueError),
        (lambda index: index.next("a", ids=True), ValueError),
        (lambda index: index.overlap("a", 0), ValueError),
        (lambda index: index.repeats(), TypeError),
        (lambda index: index.kmers(0), ValueError),
        (lambda index: index.extract("absent"), ValueError),
        (lambda index: index.extract(99), ValueError),
        (lambda index: index.extract(0, 0, 2**64 - 1), ValueError),
        (lambda index: index.extract(0, 3, 2), ValueError),
        (lambda index: index.suffix_array(width=3), ValueError),
        (lambda index: index.root.child("ab"), ValueError),
        (lambda index: Index(index.path / "absent"), FileNotFoundError),
        (lambda index: Index(index.path, scratch=index.path / "absent"), FileNotFoundError),
    ],
)
def test_a_bad_question_raises_at_once(
    prose: Index, ask: Callable[[Any], object], error: type[Exception]
) -> None:
    with pytest.raises(error):
        ask(prose)


@pytest.mark.parametrize("huge", [2**32 - 1, 2**63, 2**64 - 1])
def test_huge_numbers_find_nothing_or_all(prose: Index, huge: int) -> None:
    assert [*prose.kmers(huge), *prose.dups(huge), *prose.repeats(huge)] == []
    assert prose.overlap("to be", huge) == [] and prose.next("t", top=huge) == prose.next("t")
    assert next(prose.locate("or", context=huge, limit=huge)).after == " not to be"


def test_a_name_from_another_index_is_taken_by_its_letters(genome: Index, tmp_path: Path) -> None:
    (tmp_path / "swapped.fa").write_text(">two\nAC\n>one\nGT\n>three\nTT\n")
    swapped = era_tree.build(tmp_path / "swapped.fa", tmp_path / "index")
    assert [swapped.extract(name, 0, 2) for name, _ in genome.records()] == ["GT", "AC"]
    with pytest.raises(ValueError, match="no record is named"):
        genome.extract(list(swapped.records())[2].name)


def test_verify_does_not_vouch_for_a_replaced_index(tmp_path: Path) -> None:
    old = era_tree.build_from(["old"], tmp_path / "index")
    era_tree.build_from(["a new one"], tmp_path / "index", force=True)
    assert old.extract(0) == "old"
    with pytest.raises(era_tree.Error, match="has changed"):
        old.verify()


def test_bad_questions_raise_before_any_loop(prose: Index, genome: Index) -> None:
    with pytest.raises(ValueError, match="at least 1"):
        prose.overlap_many(["to be"], 0)
    with pytest.raises(ValueError, match="4 or 8"):
        prose.suffix_array(width=1)  # type: ignore[arg-type]
    with pytest.raises(ValueError, match="either"):
        genome.matches()
    with pytest.raises(ValueError, match="empty"):
        genome.matches([])
