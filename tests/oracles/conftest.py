"""The `era` program beside the tools of its field. `.ci/run` installs them and runs these tests.

`ERA` names the program [default: the debug build]. `ERA_GENOME` names a FASTA file of one record
to use in place of the generated genome.
"""

import os
import random
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest
from Bio.Seq import reverse_complement

Run = Callable[..., str]
ROOT = Path(__file__).resolve().parents[2]
PROGRAM = Path(os.environ.get("ERA", ROOT / "target/debug/era")).resolve()


def run_in(folder: Path, *words: object) -> str:
    command = [str(PROGRAM if word == "era" else word) for word in words]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode()


@pytest.fixture
def run(tmp_path: Path) -> Run:
    """Runs a command that must succeed in the test's folder, and returns its output."""
    return lambda *words: run_in(tmp_path, *words)


@pytest.fixture(scope="session")
def genome(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A FASTA file with direct and inverted repeats. Its index is `genome.era` beside it."""
    path = tmp_path_factory.mktemp("genome") / "genome.fa"
    if "ERA_GENOME" in os.environ:
        path.write_bytes(Path(os.environ["ERA_GENOME"]).read_bytes())
    else:
        rng = random.Random(1)
        bases = "".join(rng.choices("ACGT", k=5000))
        while len(bases) < 200_000:
            start = rng.randrange(len(bases))
            copy = bases[start : start + rng.choice([15, 40, 300])]
            fresh = "".join(rng.choices("ACGT", k=rng.randrange(900)))
            bases += rng.choice([copy, reverse_complement(copy), reverse_complement(bases[-30:])])
            bases += fresh
        path.write_text(f">genome\n{bases}\n")
    run_in(path.parent, "era", "build", path, "-o", "genome.era")
    return path
