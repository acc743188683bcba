"""The keywords that several functions share. Each is the command line's flag of that name."""

from collections.abc import Callable, Sequence
from typing import Literal, TypedDict

from ._progress import Progress
from ._symbols import Path, Size


class SymbolKeywords(TypedDict, total=False):
    """What the symbols of records are."""

    keep_case: bool
    tokenizer: Path | None
    separator: int | None


class InputKeywords(SymbolKeywords, total=False):
    """How files are divided into records."""

    format: str | None
    field: str | None
    name_field: str | None
    skip_bad: bool


class EngineKeywords(TypedDict, total=False):
    """What a build may use, and what it tells."""

    memory: Size | None
    threads: int | None
    force: bool
    quiet: bool
    progress: Callable[[Progress], object] | None
    scratch: Path | Sequence[Path] | None
    scratch_limit: Size | None
    io: Literal["auto", "uring", "pread"]
    direct: Literal["auto", "on", "off"]
    stats: Path | None
    trace: Path | None
    block_size: Size | None
    queue_depth: int | None
    skip_gap: Size | None
    concurrent_trees: int | None
    r_buffer: Size | None
    range: int | None
    no_sharing: bool
    no_seek: bool
    no_grouping: bool
    no_parking: bool
    no_derive: bool
    method: Literal["prepare", "branch-edge"]


class BuildKeywords(InputKeywords, EngineKeywords, total=False):
    """For records in files."""


class BuildFromKeywords(SymbolKeywords, EngineKeywords, total=False):
    """For records in memory."""

    sequences: bool


class SearchKeywords(TypedDict, total=False):
    """What counts as a hit."""

    mismatches: int | None
    edits: int | None
    both_strands: bool
    iupac: bool
    ignore_case: bool
    chars: bool


class LocateKeywords(SearchKeywords, total=False):
    """Which hits are listed, and the type of their context."""

    limit: int | None
    ids: bool
    binary: bool


class SurveyKeywords(TypedDict, total=False):
    """Which strings count, and the type that they have in results."""

    acgt_only: bool
    chars: bool
    ids: bool
    binary: bool
