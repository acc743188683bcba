"""Queries on a genome, beside seqkit, jellyfish and Vmatch."""

import random
from pathlib import Path

import pytest
from conftest import Run


def bases_of(genome: Path) -> str:
    return "".join(genome.read_text().splitlines()[1:])


def test_degenerate_primers_hit_where_seqkit_says(run: Run, genome: Path, tmp_path: Path) -> None:
    rng, bases = random.Random(2), bases_of(genome)
    codes = {"A": "RWMDHVN", "C": "YSMBHVN", "G": "RSKBDVN", "T": "YWKBDHN"}
    with open(tmp_path / "primers.fa", "w") as primers:
        for number in range(30):
            start = rng.randrange(len(bases) - 30)
            site = bases[start : start + rng.randrange(11, 24)]
            primer = "".join(rng.choice(codes[it]) if rng.random() < 0.3 else it for it in site)
            print(f">p{number}\n{primer}", file=primers)
    index = genome.with_suffix(".era")
    ours = run("era", "locate", index, "-f", "primers.fa", "--names", "--iupac", "--both-strands")
    theirs = run("seqkit", "locate", "-d", "--bed", "-f", "primers.fa", genome)
    assert sorted(ours.splitlines()) == sorted(theirs.splitlines())
    assert "\t-\n" in ours


@pytest.mark.parametrize("k", [8, 21, 40])
def test_canonical_kmers_are_those_of_jellyfish(run: Run, genome: Path, k: int) -> None:
    run("jellyfish", "count", "-C", "-m", k, "-s", "8M", "-o", "counts", genome)
    ours = ["era", "kmers", genome.with_suffix(".era"), "-k", k, "--canonical", "--memory", "16M"]
    theirs = run("jellyfish", "dump", "-ct", "counts")
    assert run(*ours).splitlines() == sorted(theirs.splitlines())
    histogram = run("jellyfish", "histo", "-h", "1000000", "counts")
    assert run(*ours, "--histogram") == histogram.replace(" ", "\t")


def test_repeats_on_both_strands_are_those_of_vmatch(run: Run, genome: Path) -> None:
    run("mkvtree", "-db", genome, "-dna", "-pl", "-allout", "-indexname", "tree")
    rows = run("vmatch", "-l", "20", "-d", "-p", "tree").splitlines()
    fields = [row.split() for row in rows if not row.startswith("#")]
    theirs = [(it[2], it[6], it[0], {"D": "+", "P": "-"}[it[3]]) for it in fields]
    rows = run(
        "era", "repeats", genome.with_suffix(".era"), "-l", "20", "--both-strands"
    ).splitlines()
    ours = [(it[1], it[3], it[4], it[5]) for it in map(str.split, rows)]
    assert sorted(ours) == sorted(theirs)
    assert any(first == second for first, second, *_ in ours)
