"""The work that writes: `build`, `build_from` and `dedup`."""

from __future__ import annotations

import errno
import json
import os
import pathlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import _jobs, _native
from ._feed import batches
from ._index import Index
from ._progress import Display, Progress
from ._results import DedupSummary
from ._symbols import Path, Symbols, as_paths, refuse_one_text

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._keywords import BuildFromKeywords, BuildKeywords

# Stopped jobs that were slow to end, and may still hold the lock of their output.
_lingering: set[_native.Job] = set()


def build(inputs: Path | Iterable[Path], output: Path, **keywords: Unpack[BuildKeywords]) -> Index:
    """Builds the index of files or folders in the folder `output`, and opens it.

    The same call again continues an interrupted build. The keywords are the flags of `era build`:

    - input: `format`, `field`, `name_field`, `skip_bad`, `keep_case`, `tokenizer`, `separator`
    - resources: `memory` (such as `"1G"`, or bytes), `threads`, `scratch`, `scratch_limit`, `io`,
      `direct`
    - output: `force`, `quiet`, `stats`, `trace`
    - tuning: `block_size`, `queue_depth`, `skip_gap`, `concurrent_trees`, `r_buffer`, `range`,
      `method`, `no_sharing`, `no_seek`, `no_grouping`, `no_parking`, `no_derive`

    `progress` is a function that gets each `Progress` in place of the bar. The index is opened
    with the same `memory` and `threads`.
    """
    files = as_paths(inputs)
    run = Run(files, output, keywords)
    return run.finish_index(_native.build(files, run.output, run.keywords))


def build_from(
    records: Iterable[Symbols], output: Path, **keywords: Unpack[BuildFromKeywords]
) -> Index:
    """Like `build`, for records that are `str`, `bytes`, or sequences or arrays of token ids.

    `records` is gone through once, on the calling thread, and its exception is passed on. They are
    named by their number from 1. An interrupted build continues if it gets the same records again.

    With `sequences=True` they count as those of a FASTA file do: they are folded to upper case
    unless `keep_case`, and DNA has strands. There is no `format`, `field`, `name_field` or
    `skip_bad`.
    """
    refuse_one_text(records)
    pending = batches(iter(records), only_text=keywords.get("sequences", False))
    run = Run([], output, keywords)
    job, feed = _native.build_from(run.output, run.keywords)
    return run.finish_index(job, lambda: feed.send(next(pending, [])))


def dedup(
    inputs: Path | Iterable[Path],
    output: Path,
    min_length: int,
    *,
    against: Path | Index | None = None,
    annotate: str | None = None,
    drop_over: float | None = None,
    chars: bool = False,
    **keywords: Unpack[BuildKeywords],
) -> DedupSummary:
    """Writes each input again under `output`, less the later copies of strings of `min_length`.

    With `against`, what that index has is cut instead. With `annotate`, nothing is cut, and a
    member or column of that name gets the ranges. A record is left out if more than the share
    `drop_over` of it would be cut. The other keywords are those of `build`.
    """
    files = as_paths(inputs)
    run = Run(files, output, keywords)
    against = against.path if isinstance(against, Index) else against
    run.keywords.update(min_length=min_length, against=against, annotate=annotate)
    run.keywords.update(drop_over=drop_over, chars=chars)
    figures = run.finish(_native.dedup(files, run.output, run.keywords))
    return DedupSummary._make(figures[name] for name in DedupSummary._fields)


class Run:
    """The part of one call that is Python's: progress, warnings, and the file of `stats`."""

    def __init__(self, inputs: Sequence[str], output: Path, keywords: Mapping[str, Any]) -> None:
        self.output = pathlib.Path(os.fsdecode(output)).absolute()
        self.keywords = dict(keywords)
        # The records or another thread may change the working directory meanwhile.
        for name in ["trace", "stats", "scratch"]:
            self.keywords[name] = absolute(keywords.get(name))
        self.stats = self.keywords.pop("stats")
        progress = self.keywords.pop("progress", None)
        if progress is not None and not callable(progress):
            raise TypeError("progress must be a function; a bar is shown unless quiet=True")
        self.display = Display(self.keywords.pop("quiet", False) or progress is not None)
        self.show: Callable[[Progress], object] = progress or self.display.show
        taken = [*inputs, *filter(None, [keywords.get("tokenizer")])]
        for name in ["trace", "stats"]:
            if keywords.get(name) is not None:
                check_report(name, pathlib.Path(keywords[name]), taken, self.output)
                taken.append(keywords[name])
        for job in list(_lingering):
            while not job.stop():
                pass
            _lingering.discard(job)

    def finish(self, job: _native.Job, feed: Callable[[], None] | None = None) -> dict[str, Any]:
        """Attends to `job` until it is done, and returns its figures."""
        figures: dict[str, Any] = {}
        try:
            while rows := _jobs.take(job):
                for kind, *fields in rows:
                    if kind == "wanted" and feed:
                        feed()
                    elif kind == "progress":
                        self.show(Progress(*fields))
                    elif kind == "notice":
                        self.display.tell(*fields)
                    else:
                        figures = json.loads(*fields)
        finally:
            if not _jobs.stop(job):
                _lingering.add(job)
            self.display.clear()
        self.show(Progress("done", 1.0, None))
        self.display.keep()
        if self.stats is not None:
            pathlib.Path(self.stats).write_text(json.dumps(figures, indent=2) + "\n")
        return figures

    def finish_index(self, job: _native.Job, feed: Callable[[], None] | None = None) -> Index:
        self.finish(job, feed)
        memory, threads = self.keywords.get("memory"), self.keywords.get("threads")
        return Index(self.output, memory=memory, threads=threads)


def absolute(paths: object) -> object:
    """One path or several. Anything else is left for the native module to refuse."""
    if isinstance(paths, list | tuple):
        return list(map(absolute, paths))
    return pathlib.Path(paths).absolute() if isinstance(paths, str | os.PathLike) else paths


def check_report(keyword: str, given: pathlib.Path, taken: Iterable[Path], output: Path) -> None:
    """Refuses a file for `keyword` that has no folder, or would replace one that is needed."""
    path, folder = given.resolve(), pathlib.Path(output).resolve()
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, f"{keyword} must be a file", str(given))
    if path.exists() and not path.is_file():
        return
    if not path.parent.is_dir() and not folder.is_relative_to(path.parent):
        raise FileNotFoundError(errno.ENOENT, f"{keyword} has no folder", str(given))
    # No file of an index has an extension.
    is_needed = path.is_relative_to(folder) and not path.suffix
    for other in (pathlib.Path(other).resolve() for other in taken):
        is_linked = path.exists() and other.exists() and path.samefile(other)
        is_needed |= is_linked or path.is_relative_to(other)
    if is_needed:
        raise ValueError(f"{keyword} would write to {given}, among the inputs or the outputs")
