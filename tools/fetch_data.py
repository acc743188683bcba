#!/usr/bin/env python3
"""Make the real benchmark inputs from Debian 12 packages, without installing any.

The data keeps the licences and credit of its packages. Run `apt-get update` first.
"""

import argparse
import gzip
import struct
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

# NCBI's numbering of amino acids in a BLAST database.
RESIDUES = b"-ABCDEFGHIKLMNPQRSTVWXYZU*OJ".ljust(256, b"?")


def gunzipped(path: Path) -> Iterator[bytes]:
    yield gzip.decompress(path.read_bytes())


def genome(path: Path) -> Iterator[bytes]:
    for text in gunzipped(path):
        yield text if text.endswith(b"\n") else text + b"\n"


def aligned_sequences(path: Path) -> Iterator[bytes]:
    """One record for each row of a multiple alignment, without its gaps."""
    with gzip.open(path) as lines:
        for fields in (line.split() for line in lines if line[:2] == b"s "):
            name = b":".join([fields[1], fields[2], fields[4]])
            yield b">" + name + b"\n" + fields[6].replace(b"-", b"") + b"\n"


def proteins(index_path: Path) -> Iterator[bytes]:
    """The sequences of a version 4 BLAST database."""
    with index_path.open("rb") as index:

        def words(count: int) -> tuple[int, ...]:
            return struct.unpack(f">{count}I", index.read(4 * count))

        _version, _kind, title_length = words(3)
        index.read(title_length)
        index.read(words(1)[0])  # the date
        count = words(4)[0]  # then the residues, in two words, and the longest sequence
        words(count + 1)  # where the headers start
        starts = words(count + 1)
    letters = index_path.with_suffix(".psq").read_bytes().translate(RESIDUES)
    for number in range(count):
        yield b">p%d\n%s\n" % (number, letters[starts[number] : starts[number + 1] - 1])


def sources(path: Path) -> Iterator[bytes]:
    """The C sources and documentation in a tar archive."""
    with tarfile.open(path, "r|xz") as archive:
        for member in archive:
            wanted = member.isfile() and member.name.endswith((".c", ".h", ".rst", ".txt"))
            if wanted and (file := archive.extractfile(member)):
                yield file.read()


@dataclass(frozen=True)
class Input:
    package: str
    files: str
    convert: Callable[[Path], Iterator[bytes]]


INPUTS = {
    "chrx.fa": Input("smalt-examples", "hs37chrXtrunc.fa.gz", genome),
    "bacteria.fa": Input("ragout-examples", "references/*.fasta.gz", genome),
    "ecoli-mg1655.fa": Input("ragout-examples", "references/MG1655-K12.fasta.gz", genome),
    "ecoli-dh1.fa": Input("ragout-examples", "references/DH1.fasta.gz", genome),
    "fungi.fa": Input("maffilter-examples", "tba_refIPO323.maf.gz", aligned_sequences),
    "protein.fa": Input("metastudent-data", "BPO/goasp.fasta.pin", proteins),
    "english.txt": Input("dict-gcide", "gcide.dict.dz", gunzipped),
    "kernel.txt": Input("linux-source-6.1", "linux-source-*.tar.xz", sources),
}


def make(wanted: Input, target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as name:
        scratch = Path(name)
        download = ["apt-get", "download", "-qq", wanted.package]
        if subprocess.run(download, cwd=scratch, check=False).returncode:
            raise SystemExit(f"cannot download {wanted.package}; has apt-get update run?")
        (archive,) = scratch.glob("*.deb")
        subprocess.run(["dpkg-deb", "--extract", archive, scratch / "package"], check=True)
        files = sorted((scratch / "package").rglob(wanted.files))
        if not files:
            raise SystemExit(f"this version of {wanted.package} has no {wanted.files}")
        draft = scratch / target.name
        with draft.open("wb") as out:
            for file in files:
                out.writelines(wanted.convert(file))
        draft.rename(target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(INPUTS)} (default: all)")
    args = parser.parse_args()
    if unknown := set(args.names) - set(INPUTS):
        parser.error(f"there is no input named {unknown.pop()}")
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.names or INPUTS:
        target = args.folder.resolve() / name
        if not target.exists():
            make(INPUTS[name], target)
        print(target, target.stat().st_size)


if __name__ == "__main__":
    main()
