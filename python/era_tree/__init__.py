"""Suffix trees of texts far larger than memory.

`build` and `build_from` make an index, `Index` opens and queries one, and `dedup` writes files
again without what is repeated in them.

    index = era_tree.build(["corpus.jsonl"], "corpus.era", memory="1G")
    index.count("to be")
"""

from ._build import build, build_from, dedup
from ._index import Index
from ._jobs import EraWarning
from ._native import VERSION as __version__
from ._native import Error
from ._nodes import Node
from ._progress import Progress
from ._results import (
    Common,
    DedupSummary,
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
    Verification,
)

__all__ = [
    "Common",
    "DedupSummary",
    "Duplicate",
    "EraWarning",
    "Error",
    "Followers",
    "Hit",
    "HitInContext",
    "Index",
    "Info",
    "Kmer",
    "Match",
    "Node",
    "Overlap",
    "Progress",
    "Record",
    "RecordCount",
    "RecordName",
    "Repeat",
    "RepeatedPair",
    "RepeatedString",
    "Verification",
    "__version__",
    "build",
    "build_from",
    "dedup",
]
