"""Times a build and many counts from Python, as ratios to the `era` command of the same wheel.

    pip install . && python benches/python.py INPUT [--memory 1G] [--runs 21]

The two take turns, and each row has the median of their ratios. Python's time is that of its
calls, opening the index included; the command's is that of its process.
"""

import argparse
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import era_tree

PROGRAM = Path(sys.executable).with_name("era")
PATTERNS = 100_000
PATTERN_LENGTH = 20


class Seconds(NamedTuple):
    wall: float
    processor: float


def timed(work: Callable[[], object]) -> Seconds:
    def now() -> Seconds:
        times = os.times()
        children = times.children_user + times.children_system
        return Seconds(time.perf_counter(), time.process_time() + children)

    before = now()
    work()
    after = now()
    return Seconds(after.wall - before.wall, after.processor - before.processor)


def compare(name: str, bar: float, runs: list[tuple[Seconds, Seconds]]) -> None:
    python, command = (statistics.median(run[side].wall for run in runs) for side in (0, 1))
    wall = statistics.median(ours.wall / its.wall for ours, its in runs)
    processor = statistics.median(ours.processor / its.processor for ours, its in runs)
    print(f"| {name} | {python:.3f} s | {command:.3f} s | {wall:.2f} | {bar} | {processor:.2f} |")


def sample_patterns(index: era_tree.Index) -> list[str]:
    """Strings of the text, at random places, that can stand on a line of their own."""
    records = [record for record in index.records() if record.length >= PATTERN_LENGTH]
    rng, weights = random.Random(1), [record.length for record in records]
    patterns: list[str] = []
    while len(patterns) < PATTERNS:
        for name, length in rng.choices(records, weights, k=PATTERNS - len(patterns)):
            start = rng.randrange(length - PATTERN_LENGTH + 1)
            pattern = index.extract(name, start, start + PATTERN_LENGTH)
            if pattern.isprintable():
                patterns.append(pattern)
    return patterns


def measure(source: Path, memory: str, runs: int, folder: Path) -> None:
    index, file, answers = folder / "index", folder / "patterns", folder / "answers"

    def era(*words: str | Path) -> None:
        with answers.open("wb") as output:
            subprocess.run([PROGRAM, *words, "--memory", memory], stdout=output, check=True)

    def anew(build: Callable[[], object]) -> Seconds:
        shutil.rmtree(index, ignore_errors=True)
        return timed(build)

    def count() -> list[int]:
        return era_tree.Index(index, memory=memory).count(patterns)

    def count_file() -> None:
        era("count", index, "-f", file, "--format", "lines")

    print("| work | Python | command | ratio | at most | ratio of processor time |")
    print("|---|---|---|---|---|---|")
    builds = [
        (
            anew(lambda: era_tree.build(source, index, memory=memory, quiet=True)),
            anew(lambda: era("build", source, "-o", index, "--quiet")),
        )
        for _ in range(runs)
    ]
    compare("build", 1.1, builds)

    patterns = sample_patterns(era_tree.Index(index, memory=memory))
    file.write_text("\n".join(patterns))
    count_file()
    if count() != [int(line.rsplit(b"\t", 1)[1]) for line in answers.read_bytes().splitlines()]:
        raise SystemExit("the counts differ")
    compare(f"{PATTERNS:,} counts", 1.2, [(timed(count), timed(count_file)) for _ in range(runs)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", type=Path)
    parser.add_argument("--memory", default="1G")
    parser.add_argument("--runs", type=int, default=21)
    parser.add_argument("--scratch", type=Path, help="where the index goes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
        measure(arguments.input, arguments.memory, arguments.runs, Path(folder))


if __name__ == "__main__":
    main()
