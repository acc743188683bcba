#!/usr/bin/env python3
"""Write a seeded FASTA file that is shaped like a human assembly, to standard output.

It has 24 records with gaps of N, satellites, microsatellites, interspersed repeats and segmental
copies, in about the shares that such an assembly has. No base of it is real.
"""

import argparse
import random
import sys
from collections import deque
from collections.abc import Iterator

# The human chromosomes' lengths in millions, rounded; only their proportions are used.
LENGTHS = {
    **dict(enumerate([249, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135, 133], start=1)),
    **dict(enumerate([114, 107, 102, 90, 83, 80, 59, 64, 47, 51, 156, 57], start=13)),
}
BASES = bytes(b"ACGT"[byte % 4] for byte in range(256))
# The unit of segmental copies, in bases.
SEGMENT = 200_000


class Genome:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.short_families = [self.bases(300) for _ in range(20)]
        self.long_families = [self.bases(6000) for _ in range(40)]
        self.monomer = self.bases(171)
        self.earlier: deque[bytes] = deque(maxlen=500)

    def bases(self, length: int) -> bytes:
        return self.random.randbytes(length).translate(BASES)

    def mutated(self, original: bytes, rate: float) -> bytes:
        copy = bytearray(original)
        changes = int(len(copy) * rate + self.random.random())
        for base in self.bases(changes):
            copy[int(self.random.random() * len(copy))] = base
        return bytes(copy)

    def element(self) -> bytes:
        kind = self.random.random()
        if kind < 0.6:
            family = self.random.choice(self.short_families)
            return self.mutated(family, self.random.uniform(0.01, 0.15))
        if kind < 0.85:
            end = self.random.choice(self.long_families)[-self.random.randint(100, 3000) :]
            return self.mutated(end, self.random.uniform(0.005, 0.15))
        return self.bases(self.random.randint(1, 6)) * self.random.randint(5, 40)

    def segment(self) -> bytes:
        """Unique bases between repeats, or one time in twenty a close copy of an earlier segment."""
        if self.earlier and self.random.random() < 0.05:
            return self.mutated(self.random.choice(self.earlier), self.random.uniform(0, 0.02))
        letters = bytearray()
        while len(letters) < SEGMENT:
            letters += self.bases(self.random.randint(50, 2400)) + self.element()
        self.earlier.append(bytes(letters))
        return self.earlier[-1]

    def arm(self, length: int) -> Iterator[bytes]:
        while length > 0:
            segment = self.segment()[:length]
            length -= len(segment)
            yield segment

    def satellite(self, length: int) -> Iterator[bytes]:
        """Nearly equal copies of a unit that is itself made of diverged monomers."""
        unit = b"".join(self.mutated(self.monomer, 0.2) for _ in range(self.random.randint(4, 16)))
        for start in range(0, length, len(unit)):
            yield self.mutated(unit, 0.002)[: length - start]

    def chromosome(self, length: int) -> Iterator[bytes]:
        end, satellite = length // 10_000, length // 50
        gap = int(length * self.random.uniform(0.01, 0.09))
        arms = length - 2 * end - satellite - gap
        yield b"N" * end
        yield from self.arm(arms // 3)
        yield from self.satellite(satellite)
        yield b"N" * gap
        yield from self.arm(arms - arms // 3)
        yield b"N" * end


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=3_100_000_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plant", default="", help="letters to end the last record with")
    args = parser.parse_args()
    genome, out = Genome(args.seed), sys.stdout.buffer
    left, shares = args.symbols - len(args.plant), sum(LENGTHS.values())
    for number, share in LENGTHS.items():
        length = left * share // shares
        left, shares = left - length, shares - share
        out.write(b">chr%d\n" % number)
        out.writelines(genome.chromosome(length))
        out.write(b"\n" if shares else args.plant.encode() + b"\n")


if __name__ == "__main__":
    main()
