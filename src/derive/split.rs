//! One step along the Weiner links: a stable split of leaves by the symbol before them.
//!
//! It is a pass of a counting sort, in which each leaf's branch becomes the least of those since the
//! last leaf with the same symbol:
//!
//! ```text
//! slot     0  1  2  3  4             slot     1  3 | 0  2  4
//! before   G  C  G  C  G     ->      before   C  C | G  G  G
//! branch   0  7  5  9  8             branch   0  5 | 0  5  8
//! ```
//!
//! A branch of 0 starts a piece, and so does any leaf that skips one. The minima come from a sparse
//! table over a tile of leaves, which vector instructions fill. Each symbol carries its minimum so
//! far from one tile to the next.
//!
//! Under a hypervisor, a processor often holds back every load until all earlier stores know their
//! addresses. So the loops here that store at computed places load several items' indexes at once.

use super::packet::TILE;
use super::seed_tree::DerivedLeaf;

/// In place of a symbol: the leaf's context has ended, and it is dropped.
pub(super) const NO_SYMBOL: u16 = 256;
/// An entry for every value that an index can have, so that a look-up needs no check.
const SYMBOLS: usize = 512;
/// The symbols in a word.
const GROUP: usize = 4;
/// A row of the sparse table is a tile long, and the table has room for any index of 12 bits.
const TABLE_LEN: usize = 16 * TILE;

/// For each length of a range: where the two entries that cover it are in the sparse table, less
/// the start and the end of the range.
const COVERS: [[u16; 2]; 2 * TILE] = {
    let (mut covers, mut len) = ([[0; 2]; _], 1usize);
    while len <= TILE {
        let row_start = len.ilog2() as u16 * TILE as u16;
        covers[len] = [row_start, row_start.wrapping_sub(1 << len.ilog2())];
        len += 1;
    }
    covers
};

/// Calls `take` with the index and the value of each of `symbols`.
#[inline(always)]
fn each_symbol(symbols: &[u16], mut take: impl FnMut(usize, usize)) {
    let (groups, rest) = symbols.as_chunks::<GROUP>();
    for (first, &group) in (0..).step_by(GROUP).zip(groups) {
        let word: u64 = bytemuck::cast(group);
        for lane in 0..GROUP {
            take(first + lane, (word >> (16 * lane)) as usize % SYMBOLS);
        }
    }
    for (index, &symbol) in (GROUP * groups.len()..).zip(rest) {
        take(index, usize::from(symbol) % SYMBOLS);
    }
}

/// How many leaves have each symbol before them. Neighbours have separate counters, so that no
/// increment waits for the last.
pub(super) struct SymbolCounts([[u32; GROUP]; SYMBOLS]);

impl SymbolCounts {
    pub(super) fn new() -> Self {
        Self([[0; _]; _])
    }

    #[inline(always)]
    pub(super) fn add(&mut self, symbols: &[u16]) {
        each_symbol(
            symbols,
            #[inline(always)]
            |index, symbol| self.0[symbol][index % GROUP] += 1,
        );
    }
}

/// Where a symbol's next leaf goes, above the index in this tile after its last leaf.
#[derive(Clone, Copy, Default)]
struct Cursor(u64);

impl Cursor {
    #[inline(always)]
    fn new(next: u32, from: usize) -> Self {
        Self(u64::from(next) << 32 | from as u64)
    }

    #[inline(always)]
    fn next(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline(always)]
    fn from(self) -> usize {
        self.0 as u32 as usize
    }
}

/// A symbol that has leaves still to come.
#[derive(Clone, Copy)]
struct OpenSymbol {
    symbol: u16,
    /// The places of those leaves.
    next: u32,
    end: u32,
    /// The least code since its last leaf.
    carried: u32,
}

pub(super) struct Split {
    cursors: [Cursor; SYMBOLS],
    open: Vec<OpenSymbol>,
    /// For each leaf of the tile, its symbol's cursor as it found it.
    found: [Cursor; TILE],
    /// Row `r` has the least of the `2^r` codes from each on.
    least: [u32; TABLE_LEN],
    /// For a text of at most [`FEW`] letters, in place of all that: each one's least code since its
    /// last leaf, and then each one's next place.
    lanes: Option<Lanes>,
    /// For each leaf of the tile, the lanes as it found them.
    found_lanes: [Lanes; TILE],
}

/// So few letters have their state in one vector, and need no sparse table.
const FEW: usize = 4;
type Lanes = [u32; 2 * FEW];

/// For each of few letters, what its leaf sets in the lanes and what it adds. The last is for a
/// leaf without a symbol.
const LANE_STEPS: [[Lanes; 2]; FEW + 1] = {
    let (mut steps, mut letter) = ([[[0; _]; _]; _], 0);
    while letter < FEW {
        (steps[letter][0][letter], steps[letter][1][FEW + letter]) = (u32::MAX, 1);
        letter += 1;
    }
    steps
};

impl Split {
    /// For codes of `bits` bits.
    pub(super) fn new(bits: u32) -> Self {
        let cursor = Cursor::default();
        Self {
            cursors: [cursor; _],
            open: Vec::new(),
            found: [cursor; _],
            least: [0; _],
            lanes: (1 << bits <= FEW).then_some([0; _]),
            found_lanes: [[0; _]; _],
        }
    }

    /// Starts a split of leaves with these `counts`, which it clears. Returns how many it keeps. The
    /// others go behind them.
    pub(super) fn start(&mut self, counts: &mut SymbolCounts) -> usize {
        let mut next = 0;
        self.open.clear();
        for (symbol, lanes) in (0..NO_SYMBOL).zip(&mut counts.0) {
            let end = next + std::mem::take(lanes).iter().sum::<u32>();
            if end > next {
                self.cursors[usize::from(symbol)] = Cursor::new(next, 0);
                self.open.push(OpenSymbol {
                    symbol,
                    next,
                    end,
                    carried: DerivedLeaf::STARTS_PIECE,
                });
            }
            next = end;
        }
        counts.0[usize::from(NO_SYMBOL)] = [0; _];
        self.cursors[usize::from(NO_SYMBOL)] = Cursor::new(next, 0);
        if let Some(lanes) = &mut self.lanes {
            lanes[..FEW].fill(DerivedLeaf::STARTS_PIECE);
            self.open.iter().for_each(|open| lanes[FEW + usize::from(open.symbol)] = open.next);
        }
        next as usize
    }

    /// Moves the next tile of `leaves`, which have these `symbols` before them, to `out`. It calls
    /// `meanwhile` with each index, in a loop that has time to spare.
    #[inline(always)]
    pub(super) fn add(
        &mut self,
        leaves: &[DerivedLeaf],
        symbols: &[u16],
        out: &mut [DerivedLeaf],
        meanwhile: impl Fn(usize),
    ) {
        match self.lanes {
            Some(lanes) => {
                self.lanes = Some(self.add_by_lanes(lanes, leaves, symbols, out, meanwhile))
            }
            None => self.add_by_table(leaves, symbols, out, meanwhile),
        }
    }

    #[inline(always)]
    fn add_by_lanes(
        &mut self,
        mut lanes: Lanes,
        leaves: &[DerivedLeaf],
        symbols: &[u16],
        out: &mut [DerivedLeaf],
        meanwhile: impl Fn(usize),
    ) -> Lanes {
        const PLACES: Lanes = [0, 0, 0, 0, u32::MAX, u32::MAX, u32::MAX, u32::MAX];
        for (index, ((leaf, &symbol), found)) in
            leaves.iter().zip(symbols).zip(&mut self.found_lanes).enumerate()
        {
            let [set, added] = &LANE_STEPS[usize::from(symbol).min(FEW)];
            let least: Lanes =
                std::array::from_fn(|lane| lanes[lane].min(leaf.code | PLACES[lane]));
            lanes = std::array::from_fn(|lane| (least[lane] | set[lane]).wrapping_add(added[lane]));
            *found = least;
            meanwhile(index);
        }
        let (symbols, found) = (&symbols[..leaves.len()], &self.found_lanes[..leaves.len()]);
        scatter(
            leaves,
            out,
            #[inline(always)]
            |index| {
                let (symbol, found) = (symbols[index], &found[index]);
                // A leaf without a symbol gets a place beyond all.
                let place =
                    found[FEW + usize::from(symbol) % FEW] | u32::from(symbol & NO_SYMBOL) << 16;
                (place, found[usize::from(symbol) % FEW])
            },
        );
        lanes
    }

    #[inline(always)]
    fn add_by_table(
        &mut self,
        leaves: &[DerivedLeaf],
        symbols: &[u16],
        out: &mut [DerivedLeaf],
        meanwhile: impl Fn(usize),
    ) {
        self.fill_table(leaves);
        let Self { cursors, found, least, .. } = self;
        each_symbol(
            &symbols[..leaves.len()],
            #[inline(always)]
            |index, symbol| {
                let cursor = cursors[symbol];
                (found[index % TILE], cursors[symbol]) =
                    (cursor, Cursor::new(cursor.next() + 1, index + 1));
                meanwhile(index);
            },
        );
        let found = &found[..leaves.len()];
        scatter(
            leaves,
            out,
            #[inline(always)]
            |index| (found[index].next(), least_in(least, found[index].from(), index + 1)),
        );
        self.carry(leaves.len(), out);
    }

    #[inline(always)]
    fn fill_table(&mut self, leaves: &[DerivedLeaf]) {
        self.least.iter_mut().zip(leaves).for_each(|(code, leaf)| *code = leaf.code);
        for row in 1..=leaves.len().ilog2() as usize {
            let (below, least) = self.least[(row - 1) * TILE..].split_at_mut(TILE);
            let pairs = below.iter().zip(&below[1 << (row - 1)..]);
            least.iter_mut().zip(pairs).for_each(|(least, (&a, &b))| *least = a.min(b));
        }
    }

    /// Ends a tile of `len` leaves: the first leaf of each symbol takes in the least code since the
    /// tile of its last.
    #[inline(always)]
    fn carry(&mut self, len: usize, out: &mut [DerivedLeaf]) {
        let (whole, mut has_ended) = (least_in(&self.least, 0, len), false);
        for open in &mut self.open {
            let cursor = &mut self.cursors[usize::from(open.symbol) % SYMBOLS];
            if cursor.from() == 0 {
                open.carried = open.carried.min(whole);
                continue;
            }
            let first = &mut out[open.next as usize];
            first.code = first.code.min(open.carried);
            let rest = least_in(&self.least, cursor.from(), len);
            open.carried = if cursor.from() < len { rest } else { u32::MAX };
            (open.next, *cursor) = (cursor.next(), Cursor::new(cursor.next(), 0));
            has_ended |= open.next == open.end;
        }
        if has_ended {
            self.open.retain(|open| open.next < open.end);
        }
    }
}

/// Moves `leaves` to `out`. `target` gives the place and the new code for each index, and a place
/// that is too far stands for the last.
#[inline(always)]
fn scatter(leaves: &[DerivedLeaf], out: &mut [DerivedLeaf], target: impl Fn(usize) -> (u32, u32)) {
    let last = out.len().checked_sub(1).expect("there is room for the leaves");
    let moved = |index: usize, leaf: &DerivedLeaf| {
        let (place, code) = target(index);
        (last.min(place as usize), DerivedLeaf { slot: leaf.slot, code })
    };
    let (groups, rest) = leaves.as_chunks::<GROUP>();
    for (first, [a, b, c, d]) in (0..).step_by(GROUP).zip(groups) {
        let [d, c, b, a] =
            [moved(first + 3, d), moved(first + 2, c), moved(first + 1, b), moved(first, a)];
        (out[a.0], out[b.0], out[c.0], out[d.0]) = (a.1, b.1, c.1, d.1);
    }
    for (index, leaf) in (GROUP * groups.len()..).zip(rest) {
        let (place, leaf) = moved(index, leaf);
        out[place] = leaf;
    }
}

/// The least code of the tile from `start` up to `end`. It means nothing unless there are some.
#[inline(always)]
fn least_in(table: &[u32; TABLE_LEN], start: usize, end: usize) -> u32 {
    let [left, right] = COVERS[end.wrapping_sub(start) % COVERS.len()];
    table[(usize::from(left) + start) % TABLE_LEN]
        .min(table[(usize::from(right) + end) % TABLE_LEN])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_leaf_gets_the_least_code_since_the_last_with_its_symbol() {
        let mut random = fastrand::Rng::with_seed(1);
        for bits in [1, 2, 2, 3, 5, 8].repeat(8) {
            let mut split = Split::new(bits);
            let len = random.usize(1..4 * TILE);
            let symbols: Vec<_> = (0..len)
                .map(|_| {
                    Some(random.u16(..=1 << bits))
                        .filter(|code| code >> bits == 0)
                        .unwrap_or(NO_SYMBOL)
                })
                .collect();
            let leaf = |slot| DerivedLeaf { slot, code: random.u32(1..10_000) };
            let leaves: Vec<_> = (0..len as u32).map(leaf).collect();
            let (mut counts, mut out) = (SymbolCounts::new(), leaves.clone());
            counts.add(&symbols);
            let kept = split.start(&mut counts);
            for (leaves, symbols) in leaves.chunks(TILE).zip(symbols.chunks(TILE)) {
                split.add(leaves, symbols, &mut out, |_| ());
            }
            let mut slots: Vec<_> = (0..len).filter(|&slot| symbols[slot] != NO_SYMBOL).collect();
            slots.sort_by_key(|&slot| symbols[slot]);
            let expected = slots.into_iter().map(|slot| {
                let last = symbols[..slot].iter().rposition(|&symbol| symbol == symbols[slot]);
                let since =
                    |last: usize| leaves[last + 1..=slot].iter().map(|leaf| leaf.code).min();
                (slot as u32, last.and_then(since).unwrap_or(DerivedLeaf::STARTS_PIECE))
            });
            assert!(out[..kept].iter().map(|leaf| (leaf.slot, leaf.code)).eq(expected));
        }
    }
}
