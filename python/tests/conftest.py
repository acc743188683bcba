"""The installed package, beside the `era` command that came with it and brute force."""

import json
import random
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

import pytest
from tokenizers import ByteLevelBPETokenizer

import era_tree

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = Path(sys.executable).with_name("era")
LINES = ["to be or not to be", "", "café, cafè or café 🦀", "not to be seen"]
# A test that would hang fails after so many seconds. No test measures speed.
PATIENCE = 300


def command_rows(*words: object) -> list[tuple[Any, ...]]:
    """What `era` prints with `--json`, without the names of the fields."""
    output = subprocess.check_output([PROGRAM, *map(str, words), "--json"])
    return [tuple(json.loads(line).values()) for line in output.splitlines()]


def run_script(folder: Path, source: str, *arguments: object) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-c", textwrap.dedent(source), *map(str, arguments)]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE, check=False
    )
    assert done.returncode == 0, done.stderr
    return done


def random_bases(length: int, seed: int = 1) -> bytes:
    return random.Random(seed).randbytes(length).translate(b"ACGT" * 64)


@pytest.fixture(scope="session")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return tmp_path_factory.mktemp("shared")


@pytest.fixture(scope="session")
def prose(folder: Path) -> era_tree.Index:
    return era_tree.build_from(LINES, folder / "prose.era")


@pytest.fixture(scope="session")
def genome(folder: Path) -> era_tree.Index:
    bases = random_bases(3000).decode()
    inverted = bases[500:560][::-1].translate(str.maketrans("ACGT", "TGCA"))
    path = folder / "genome.fa"
    path.write_text(f">one\n{bases}\n>two\n{bases[100:300].lower()}NN{inverted}\n")
    return era_tree.build(path, folder / "genome.era")


@pytest.fixture(scope="session")
def large(folder: Path) -> era_tree.Index:
    """It has more results than a queue holds, and several ranges of leaves for threads to share."""
    return era_tree.build_from([random_bases(1 << 20)], folder / "large.era", sequences=True)


@pytest.fixture(scope="session")
def tokenizer(folder: Path) -> Path:
    """It knows the English words of `LINES`, and divides other characters into bytes."""
    trained = ByteLevelBPETokenizer()
    trained.train_from_iterator([LINES[0], LINES[3]], min_frequency=1, show_progress=False)
    trained.save(str(folder / "tokenizer.json"))
    return folder / "tokenizer.json"


@pytest.fixture(scope="session")
def tokens(folder: Path, tokenizer: Path) -> era_tree.Index:
    return era_tree.build_from(LINES, folder / "tokens.era", tokenizer=tokenizer)


@pytest.fixture(scope="session")
def numbers(folder: Path) -> era_tree.Index:
    return era_tree.build_from([[7, 70_000, 7, 70_000, 9], [7, 2**32 - 1]], folder / "numbers.era")
