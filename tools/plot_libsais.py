#!/usr/bin/env python3
"""Draws the table "Beside libsais" of docs/performance.md as SVG.

tools/plot_libsais.py > docs/libsais.svg
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from pathlib import Path

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"
# What libsais holds for SA and LCP: the text, and three arrays of 32 bits.
LIBSAIS_BYTES_PER_SYMBOL = 13
MIB = 1 << 20

WIDTH, TOP, ROW, BAR = 860, 66, 40, 13
TIME_LEFT, MEMORY_LEFT, PANEL = 190, 545, 240
OURS, THEIRS = "#1f6fb2", "#b9b2a6"


@dataclass
class Row:
    name: str
    description: str
    seconds: tuple[float, float]
    ratio: float
    mebibytes: tuple[float, float]


def number(cell: str) -> float:
    return float(cell.rstrip(" Ms").replace(",", ""))


def read_rows(page: str) -> list[Row]:
    """A row that leaves out its symbols has those of the row above."""
    section = page.split("## Beside libsais")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")]
    header, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    rows, symbols = [], ""
    for cells in (dict(zip(header, cells, strict=True)) for cells in body):
        symbols = cells["symbols"] or symbols
        theirs = LIBSAIS_BYTES_PER_SYMBOL * number(symbols) * 1e6 / MIB
        rows.append(
            Row(
                name=cells["input"],
                description=f"{symbols} symbols, in {cells['`--memory`']}",
                seconds=(number(cells["era"]), number(cells["libsais"])),
                ratio=number(cells["ratio"]),
                mebibytes=(number(cells["peak"]), theirs),
            )
        )
    return rows


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{style and " " + style}>{escape(words)}</text>'


def box(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="{BAR}" fill="{colour}"/>'


def bars(
    left: float, top: float, shares: tuple[float, float], labels: tuple[str, str]
) -> list[str]:
    """Our bar above theirs. A share is a part of the panel's width."""
    parts = []
    for index, (share, label) in enumerate(zip(shares, labels, strict=True)):
        y, width = top + index * (BAR + 2), max(1, share * PANEL)
        parts += [box(left, y, width, [OURS, THEIRS][index]), text(left + width + 5, y + 11, label)]
    return parts


def both(pair: tuple[float, float], show: Callable[[float], str]) -> tuple[str, str]:
    return show(pair[0]), show(pair[1])


def size(mebibytes: float) -> str:
    return f"{mebibytes / 1024:.1f} GiB" if mebibytes >= 1024 else f"{mebibytes:.0f} MiB"


def draw(rows: list[Row]) -> str:
    height, bold = TOP + ROW * len(rows), 'font-weight="bold"'
    slowest = math.ceil(4 * max(1, *(row.ratio for row in rows))) / 4
    frame = f'viewBox="0 0 {WIDTH} {height}" width="{WIDTH}"'
    letters = 'font-family="sans-serif" font-size="12" fill="#222"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {frame} {letters}>',
        "<title>The time and the memory of era and of libsais on real inputs</title>",
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        box(TIME_LEFT, 10, BAR, OURS),
        text(TIME_LEFT + 18, 21, "era: from the file to a suffix tree on disk"),
        box(MEMORY_LEFT, 10, BAR, THEIRS),
        text(MEMORY_LEFT + 18, 21, "libsais: SA and LCP, from memory to memory"),
        text(TIME_LEFT, 52, "time on two cores, relative to libsais", bold),
        text(MEMORY_LEFT, 52, "peak memory, relative to libsais", bold),
    ]
    for index, row in enumerate(rows):
        top, (ours, theirs) = TOP + ROW * index, row.mebibytes
        parts += [text(10, top + 11, row.name, bold), text(10, top + 26, row.description)]
        times = both(row.seconds, lambda seconds: f"{seconds:g} s")
        parts += bars(TIME_LEFT, top, (row.ratio / slowest, 1 / slowest), times)
        parts += bars(MEMORY_LEFT, top, (ours / theirs, 1), both(row.mebibytes, size))
    return "\n".join([*parts, "</svg>", ""])


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(__doc__)
    sys.stdout.write(draw(read_rows(PAGE.read_text())))
