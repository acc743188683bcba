"""The types of results. Their fields are the columns of the command line."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict

Strand: TypeAlias = Literal["+", "-"]
# `str`; with `binary=True`, `bytes`; with `ids=True` or without a tokenizer, token ids.
String: TypeAlias = Any


class RecordName(str):
    """The name of a record. As names need not be unique, it also has the record's `number`, from 0."""

    number: int


class Record(NamedTuple):
    """A record of the index."""

    name: RecordName
    length: int


class Hit(NamedTuple):
    """A match of a pattern: the symbols `start:end` of a record, with so many errors."""

    record: RecordName
    start: int
    end: int
    distance: int
    strand: Strand


class HitInContext(NamedTuple):
    """A `Hit`, with what the record has before and after it."""

    record: RecordName
    start: int
    end: int
    distance: int
    strand: Strand
    before: String
    after: String


# A field called `count` hides the tuple's method of that name, to which mypy objects.
class RecordCount(NamedTuple):
    """How often a pattern occurs, and in how many records."""

    count: int  # type: ignore[assignment]
    records: int


class Followers(dict[Any, int]):
    """How often each symbol follows a context, by falling count. `None` is the end of a record.

    `length` is how many last symbols of the context were used.
    """

    length: int = 0


class _Stretch(NamedTuple):
    start: int
    end: int
    count: int  # type: ignore[assignment]


class Overlap(_Stretch):
    """The stretch `start:end` of a query, which occurs `count` times.

    Beside these three fields it has `record`, `record_start` and `strand`, which tell one copy.
    """

    record: RecordName
    record_start: int
    strand: Strand

    @classmethod
    def _of_row(cls, row: Sequence[Any]) -> "Overlap":
        overlap = cls(*row[:3])
        overlap.record, overlap.record_start, overlap.strand = row[3:]
        return overlap


class Match(NamedTuple):
    """A maximal match. On the strand `-`, `query_start` counts in the reverse complement."""

    record: RecordName
    start: int
    query: str
    query_start: int
    length: int
    strand: Strand


class RepeatedPair(NamedTuple):
    """Two copies of a string that differ both before and after, the earlier first."""

    record1: RecordName
    start1: int
    record2: RecordName
    start2: int
    length: int
    strand: Strand


class Repeat(NamedTuple):
    """A maximal repeat, and its first copy."""

    length: int
    count: int  # type: ignore[assignment]
    record: RecordName
    start: int


class RepeatedString(NamedTuple):
    """A maximal repeat, spelled out."""

    length: int
    count: int  # type: ignore[assignment]
    string: String


class Common(NamedTuple):
    """A string that so many records have."""

    length: int
    records: int
    string: String


class Kmer(NamedTuple):
    """A string of length k, and how often it occurs."""

    kmer: String
    count: int  # type: ignore[assignment]


class Duplicate(NamedTuple):
    """The symbols `start:end` of a record, all covered by strings that occur elsewhere too."""

    record: RecordName
    start: int
    end: int


class Verification(NamedTuple):
    """What was found to be right, and a bound on the chance that a wrong tree passes."""

    leaves: int
    bytes: int
    error_bound: float


class DedupSummary(NamedTuple):
    """What `dedup` has read, cut and dropped. With `annotate`, cut means listed."""

    records: int
    symbols: int
    records_cut: int
    symbols_cut: int
    records_dropped: int
    symbols_dropped: int


class Info(TypedDict):
    """The facts of `era info`. A collection has no single tree, and so `None` for those of one."""

    format_version: int
    symbols: int
    records: int
    leaves: int
    internal_nodes: int | None
    longest_repeat: int | None
    index_bytes: int
    distinct_symbols: int
    kind: Literal["nucleotide", "utf8", "tokens", "other"]
    case: Literal["folded", "kept"]
    tokenizer: Literal["kept", "none"]
    members: int
