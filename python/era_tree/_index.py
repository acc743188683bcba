"""An open index, and its queries."""

from __future__ import annotations

import itertools
import os
import pathlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast, overload

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._jobs import Results, collect, iterate, only
from ._nodes import Node
from ._results import (
    Common,
    Duplicate,
    Followers,
    Hit,
    HitInContext,
    Info,
    Kmer,
    Match,
    Overlap,
    Record,
    RecordCount,
    RecordName,
    Repeat,
    RepeatedPair,
    RepeatedString,
    String,
    Verification,
)
from ._symbols import (
    Native,
    Path,
    Size,
    Symbols,
    Text,
    all_native,
    as_native,
    as_paths,
    in_batches,
    one_or_many,
    refuse_one_text,
)

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._keywords import InputKeywords, LocateKeywords, SearchKeywords, SurveyKeywords

Unsigned: TypeAlias = NDArray[np.unsignedinteger[Any]]
# To a type checker a `str` is an iterable of `str`, so the overloads for one pattern come first.
OnePattern: TypeAlias = Text | Sequence[int] | np.ndarray[tuple[int], np.dtype[np.integer[Any]]]


class Index:
    """An index that `build` has made, or a folder of such: a collection.

    `memory` bounds its cache together with one query, which spills to `scratch` what does not fit,
    and keeps `threads` cores busy. An index can be shared by threads, pickled, and used after a fork.

    A pattern or text is a `str`, `bytes`, or token ids; an index that keeps a tokenizer takes all
    three. Lengths and coordinates count bytes or tokens from 0. On a UTF-8 index of bytes,
    `chars=True` counts characters. Strings in results are `str`, with `binary=True` `bytes`, and
    with `ids=True` token ids.
    """

    def __init__(
        self,
        path: Path,
        *,
        memory: Size | None = None,
        threads: int | None = None,
        scratch: Path | None = None,
    ) -> None:
        self._path = pathlib.Path(os.fsdecode(path)).absolute()
        scratch = None if scratch is None else pathlib.Path(scratch).absolute()
        self._keywords = {"memory": memory, "threads": threads, "scratch": scratch}
        self._opened: tuple[int, _native.Index] | None = None
        self._open()

    def _open(self) -> _native.Index:
        """A forked child opens its own, as other threads may have held locks of the parent's."""
        opened = self._opened
        if opened is None or opened[0] != os.getpid():
            opened = os.getpid(), only(_native.open_index(self._path, self._keywords))
            self._opened = opened
        return opened[1]

    def _native_symbols(self, symbols: Symbols) -> Native:
        return as_native(symbols, self.holds_tokens)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_opened": None}

    def __repr__(self) -> str:
        return f"Index({str(self._path)!r})"

    @property
    def path(self) -> pathlib.Path:
        """Its folder, as an absolute path."""
        return self._path

    @property
    def holds_tokens(self) -> bool:
        """Whether its symbols are token ids instead of bytes."""
        return self._open().holds_tokens

    @overload
    def count(  # type: ignore[overload-overlap]
        self, pattern: OnePattern, *, records: Literal[False] = ..., **flags: Unpack[SearchKeywords]
    ) -> int: ...
    @overload
    def count(
        self,
        pattern: Iterable[Symbols],
        *,
        records: Literal[False] = ...,
        **flags: Unpack[SearchKeywords],
    ) -> list[int]: ...
    @overload
    def count(  # type: ignore[overload-overlap]
        self, pattern: OnePattern, *, records: Literal[True], **flags: Unpack[SearchKeywords]
    ) -> RecordCount: ...
    @overload
    def count(
        self, pattern: Iterable[Symbols], *, records: Literal[True], **flags: Unpack[SearchKeywords]
    ) -> list[RecordCount]: ...
    def count(self, pattern: Any, *, records: bool = False, **flags: Unpack[SearchKeywords]) -> Any:
        """How often `pattern` occurs, or a list of that for many patterns, which is far faster.

        Integers in a list or in an array of one dimension are one pattern. Any other iterable is
        many, such as a list of `str`, an empty list, or an array of two dimensions.

        The flags are `mismatches`, `edits`, `both_strands`, `iupac`, `ignore_case` and `chars`.
        With `records=True`, each count comes with the number of records that have the pattern.
        """
        index = self._open()
        patterns, are_many = one_or_many(pattern, index.holds_tokens)
        counts = collect(_native.count(index, patterns, {**flags, "records": records}))
        if records:
            counts = list(map(RecordCount._make, counts))
        return counts if are_many else counts[0]

    def __contains__(self, pattern: Symbols) -> bool:
        return bool(only(_native.count(self._open(), [self._native_symbols(pattern)], {})))

    @overload
    def locate(
        self, pattern: Symbols, *, context: None = ..., **flags: Unpack[LocateKeywords]
    ) -> Results[Hit]: ...
    @overload
    def locate(
        self, pattern: Symbols, *, context: int, **flags: Unpack[LocateKeywords]
    ) -> Results[HitInContext]: ...
    def locate(
        self, pattern: Symbols, *, context: int | None = None, **flags: Unpack[LocateKeywords]
    ) -> Results[Hit | HitInContext]:
        """The hits of `pattern` in text order, or only the first `limit`.

        It takes the flags of `count`. With `context`, a hit has up to so many symbols on each side.
        """
        patterns, kind = [self._native_symbols(pattern)], Hit if context is None else HitInContext
        job = _native.locate(self._open(), patterns, {**flags, "context": context})
        return iterate(job, lambda row: kind._make(row[1:]))

    @overload
    def locate_many(
        self, patterns: Iterable[Symbols], *, context: None = ..., **flags: Unpack[LocateKeywords]
    ) -> Results[tuple[int, Hit]]: ...
    @overload
    def locate_many(
        self, patterns: Iterable[Symbols], *, context: int, **flags: Unpack[LocateKeywords]
    ) -> Results[tuple[int, HitInContext]]: ...
    def locate_many(
        self,
        patterns: Iterable[Symbols],
        *,
        context: int | None = None,
        **flags: Unpack[LocateKeywords],
    ) -> Results[tuple[int, Hit | HitInContext]]:
        """Like `locate` for each of `patterns`. A hit comes after its pattern's number, from 0."""
        given, kind = (
            all_native(patterns, self.holds_tokens),
            Hit if context is None else HitInContext,
        )
        job = _native.locate(self._open(), given, {**flags, "context": context})
        return iterate(job, lambda row: (row[0], kind._make(row[1:])))

    def next(
        self, context: Symbols, *, top: int | None = None, longest: bool = False, ids: bool = False
    ) -> Followers:
        """A dict from what follows `context` to how often, by falling count, or its first `top`.

        `None` is the end of a record. The other keys have the type of the context: `str`, `bytes`,
        or for token ids and with `ids=True`, `int`. On a UTF-8 index a `str` is a whole character.
        A token whose text is that of an earlier key has its id instead, so no counts are merged.

        With `longest`, the longest suffix of the context that occurs is used: the ∞-gram model.
        """
        given = self._native_symbols(context)
        ids = ids or isinstance(given, _native.Ids)
        has_text = not ids and self._open().has_text
        keywords = {"top": top, "longest": longest, "ids": ids}
        keywords["binary"] = has_text and isinstance(given, bytes)
        found = Followers()
        for key, token, count, length in collect(_native.followers(self._open(), given, keywords)):
            found[token if key in found else key], found.length = count, length
        return found

    def overlap(
        self,
        text: Symbols,
        min_length: int,
        *,
        min_count: int = 1,
        both_strands: bool = False,
        chars: bool = False,
    ) -> list[Overlap]:
        """The stretches of `text` that have `min_length`, occur `min_count` times in the index, and
        lie in no longer such stretch. `chars=True` counts characters in place of bytes.
        """
        [found] = self.overlap_many(
            [text], min_length, min_count=min_count, both_strands=both_strands, chars=chars
        )
        return found

    def overlap_many(
        self,
        texts: Iterable[Symbols],
        min_length: int,
        *,
        min_count: int = 1,
        both_strands: bool = False,
        chars: bool = False,
    ) -> Results[list[Overlap]]:
        """Like `overlap` for each of `texts`, which are streamed and matched on all cores."""
        refuse_one_text(texts)
        keywords = {"min_length": min_length, "min_count": min_count}
        keywords.update(both_strands=both_strands, chars=chars)

        def match(batch: list[Native]) -> list[list[Overlap]]:
            rows = collect(_native.overlaps(self._open(), batch, [], keywords))
            return [found for _, found in by_query(rows)]

        batches = map(match, in_batches(iter(texts), self.holds_tokens))
        # The first runs now, so that a bad question raises at once.
        return (found for batch in itertools.chain([next(batches)], batches) for found in batch)

    def overlap_files(
        self,
        files: Path | Iterable[Path],
        min_length: int,
        *,
        min_count: int = 1,
        both_strands: bool = False,
        chars: bool = False,
        **reading: Unpack[InputKeywords],
    ) -> Results[tuple[str, list[Overlap]]]:
        """The name and the `overlap` of each record of `files`, which are read as by `build`."""
        keywords = {**reading, "min_length": min_length, "min_count": min_count}
        keywords.update(both_strands=both_strands, chars=chars)
        job = _native.overlaps(self._open(), [], as_paths(files), keywords)
        return by_query(iterate(job, lambda row: row))

    def matches(
        self,
        sequences: Text | Iterable[Text] | None = None,
        min_length: int = 20,
        *,
        files: Path | Iterable[Path] | None = None,
        unique: Literal["reference", "both", "none"] = "reference",
        strands: Literal["forward", "reverse", "both"] = "forward",
        acgt_only: bool = False,
    ) -> Results[Match]:
        """The maximal exact matches of one or more `sequences`, or else of FASTA `files`.

        They are those of `mummer`, but count from 0. `unique` tells where a match must occur only
        once: `"reference"` is its `-mumreference`, `"both"` `-mum`, and `"none"` `-maxmatch`.
        """
        if (sequences is None) == (files is None):
            raise ValueError("give either sequences or files")
        many = [sequences] if isinstance(sequences, Text) else sequences
        texts = [] if many is None else all_native(many, False)
        keywords = {"min_length": min_length, "unique": unique, "strands": strands}
        keywords["acgt_only"] = acgt_only
        paths = [] if files is None else as_paths(files)
        return iterate(_native.matches(self._open(), texts, paths, keywords), Match._make)

    @overload
    def repeats(
        self,
        min_length: int,
        *,
        both_strands: bool = ...,
        **flags: Unpack[SurveyKeywords],
    ) -> Results[RepeatedPair]: ...
    @overload
    def repeats(
        self, min_length: int | None = ..., *, top: int, **flags: Unpack[SurveyKeywords]
    ) -> Results[Repeat]: ...
    @overload
    def repeats(
        self,
        min_length: int | None = ...,
        *,
        top: int | None = ...,
        strings: Literal[True],
        **flags: Unpack[SurveyKeywords],
    ) -> Results[RepeatedString]: ...
    def repeats(
        self,
        min_length: int | None = None,
        *,
        top: int | None = None,
        strings: bool = False,
        both_strands: bool = False,
        **flags: Unpack[SurveyKeywords],
    ) -> Results[RepeatedPair | Repeat | RepeatedString]:
        """The maximal repeated pairs of `min_length` or more; with `both_strands`, inverted too.

        `top` gives instead so many of the longest maximal repeats, and `strings` each repeat once,
        spelled out. With `acgt_only`, no letter but A, C, G and T matches.
        """
        keywords = {**flags, "min_length": min_length, "top": top}
        keywords.update(strings=strings, both_strands=both_strands)
        kind = RepeatedString if strings else RepeatedPair if top is None else Repeat
        return iterate(_native.repeats(self._open(), keywords), kind._make)

    def common(
        self,
        min_length: int | None = None,
        *,
        min_records: int | None = None,
        **flags: Unpack[SurveyKeywords],
    ) -> Results[Common]:
        """The longest strings that `min_records` records have, by default all.

        With `min_length`, all that are at least so long and inside no longer such string.
        """
        keywords = {**flags, "min_length": min_length, "min_records": min_records}
        return iterate(_native.common(self._open(), keywords), Common._make)

    def kmers(
        self,
        k: int,
        *,
        min_count: int = 1,
        canonical: bool = False,
        chars: bool = False,
        ids: bool = False,
        binary: bool = False,
    ) -> Results[Kmer]:
        """Each string of length `k` with its count, in order. In DNA, only those of A, C, G and T.

        With `canonical`, a k-mer and its reverse complement count as the smaller of the two.
        """
        keywords = {"k": k, "min_count": min_count, "canonical": canonical}
        keywords.update(chars=chars, ids=ids, binary=binary)
        return iterate(_native.kmers(self._open(), keywords), Kmer._make)

    def kmer_histogram(
        self, k: int, *, min_count: int = 1, canonical: bool = False, chars: bool = False
    ) -> dict[int, int]:
        """For each count, rising, how many of the `kmers` have it."""
        keywords = {"k": k, "min_count": min_count, "canonical": canonical, "chars": chars}
        return dict(collect(_native.kmer_histogram(self._open(), keywords)))

    def dups(
        self,
        min_length: int,
        *,
        keep_first: bool = False,
        both_strands: bool = False,
        acgt_only: bool = False,
        chars: bool = False,
    ) -> Results[Duplicate]:
        """All that is covered by a string of `min_length` that occurs twice, merged and in order.

        `keep_first` spares the earliest copy of each string, which gives the ranges to cut.
        """
        keywords = {"min_length": min_length, "keep_first": keep_first}
        keywords.update(both_strands=both_strands, acgt_only=acgt_only, chars=chars)
        return iterate(_native.dups(self._open(), keywords), Duplicate._make)

    def info(self) -> Info:
        """Its counts and sizes."""
        return cast(Info, dict(collect(_native.info(self._open()))))

    def verify(self) -> Verification:
        """Checks every checksum, and that the tree is the text's. A fault raises `Error`."""
        return Verification._make(only(_native.verify(self._open())))

    def records(self, *, chars: bool = False) -> Results[Record]:
        """The name and length of each record, in order."""
        return iterate(_native.records(self._open(), chars), Record._make)

    def extract(
        self,
        record: str | bytes | int,
        start: int = 0,
        end: int | None = None,
        *,
        chars: bool = False,
        ids: bool = False,
        binary: bool = False,
    ) -> String:
        """The symbols `start:end` of a record. Token ids come as an array.

        `record` is its number from 0, or its name. A name from a result of this index is found at
        once, and for any other all names are gone through.
        """
        keywords = {"name" if isinstance(record, str | bytes) else "number": record}
        if isinstance(record, RecordName):
            keywords["number"] = record.number
        flags = {"start": start, "end": end, "chars": chars, "ids": ids, "binary": binary}
        symbols = only(_native.extract(self._open(), {**keywords, **flags}))
        return np.asarray(symbols) if isinstance(symbols, _native.Buffer) else symbols

    def suffix_array(
        self,
        start: int | None = None,
        stop: int | None = None,
        *,
        width: Literal[4, 8] = 8,
        no_terminators: bool = False,
    ) -> Unsigned:
        """Where each suffix starts in the whole text, as unsigned integers of `width` bytes.

        Only the part `[start:stop]` of the array is read. `no_terminators` first drops one entry
        for each record, which for one record gives the array of libsais.
        """
        return self._array("sa", slice(start, stop), width, no_terminators)

    def lcp_array(
        self,
        start: int | None = None,
        stop: int | None = None,
        *,
        width: Literal[4, 8] = 8,
        no_terminators: bool = False,
    ) -> Unsigned:
        """How many symbols each suffix shares with the one before it. See `suffix_array`."""
        return self._array("lcp", slice(start, stop), width, no_terminators)

    def bwt(self, start: int | None = None, stop: int | None = None) -> Unsigned:
        """The byte (`uint8`) or token (`uint32`) before each suffix, with 0 for a terminator."""
        return self._array("bwt", slice(start, stop), 4 if self.holds_tokens else 1, False)

    def _array(self, array: str, part: slice, width: int, no_terminators: bool) -> Unsigned:
        index = self._open()
        ranks = range(index.record_count if no_terminators else 0, index.leaf_count)[part]
        keywords = {"array": array, "start": ranks.start, "stop": ranks.stop, "width": width}
        return np.asarray(only(_native.array(index, keywords)))

    @property
    def root(self) -> Node:
        """The root of its suffix tree."""
        return cast(Node, self.node(()))

    def node(self, prefix: Symbols) -> Node | None:
        """The highest node whose string starts with `prefix`; `None` if that does not occur."""
        node = only(_native.find_node(self._open(), self._native_symbols(prefix)))
        return None if node is None else Node(self, node)


def by_query(rows: Iterable[Any]) -> Results[tuple[str, list[Overlap]]]:
    """Groups the overlaps among `rows` under the name that comes before them."""
    name: str | None = None
    found: list[Overlap] = []
    for row in itertools.chain(rows, [""]):
        if not isinstance(row, str):
            found.append(Overlap._of_row(row))
            continue
        if name is not None:
            yield name, found
        name, found = row, []
