//! Packets: how pieces travel from a seed tree to their final tree.
//!
//! The pieces at one distance come out of a seed tree in the order of their keys, so neighbours
//! mostly go to the same bucket. A packet holds those, and says once what they have in common:
//!
//! | part | what it holds |
//! |---|---|
//! | header, 12 bytes | the seed tree, the distance, the kind of seed, and the counts and widths below |
//! | a row for each piece | the codes of its key; then its tail above the number of its leaves |
//! | each [leaf](super::leaf) | its position, and its branch code less the distance |
//!
//! The first leaf of a piece has no branch within it, and holds its head instead. A piece that
//! does not fit in one packet goes on in the next as a piece of its own, whose first leaf keeps its
//! branch. The reader tells those by their equal key and tree.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::PieceCoding;
use super::key::{KeyShape, PieceKey};
use super::leaf::{BURST, BURST_BYTES, LeafFormat};
use crate::text::{Follower, SeedKind};
use crate::units::Symbol;

/// The leaves that are derived at once, and the most in a packet. Their arrays stay in the
/// first-level cache.
pub(super) const TILE: usize = 256;
pub(super) const HEADER_BYTES: usize = 12;
/// What writing or reading may touch after a packet: a whole key, and some leaves read ahead.
pub(super) const SLACK: usize = 64;
/// Of that, what writing may touch.
const WRITING_SLACK: usize = BURST_BYTES;
/// The longest row has 14 bytes of key and 7 more, and the widest leaf 11 bytes.
pub(super) const MOST_PACKET_BYTES: usize = HEADER_BYTES + TILE * (14 + 7 + 11) + SLACK;

pub(super) const TREE_BITS: u32 = 24;
/// Holds the index of a leaf among those at one distance from one seed tree.
pub(super) const INDEX_BITS: u32 = 20;
/// Holds a distance, or the length of a leaf.
const SMALL_BITS: u32 = 6;

/// Where the first leaf of a packet comes from. Pieces with one key sort as their packets' origins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    pub(super) tree: u32,
    pub(super) index: u32,
}

/// The lengths of a packet's fields.
#[derive(Clone, Copy)]
pub(super) struct Widths {
    key_bytes: usize,
    /// For the tail and the count together.
    number_bytes: usize,
    count_bits: u32,
    leaf_bytes: usize,
}

impl Widths {
    #[inline(always)]
    fn row_bytes(self) -> usize {
        self.key_bytes + self.number_bytes
    }
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) origin: Origin,
    kind: SeedKind,
    distance: usize,
    pub(super) pieces: usize,
    leaves: usize,
    widths: Widths,
}

/// Joins fields into a number, or takes them from it, from the lowest bit up.
struct Fields(u64);

impl Fields {
    #[inline(always)]
    fn joined<const N: usize>(values: [u64; N], widths: [u32; N]) -> u64 {
        values.into_iter().zip(widths).rfold(0, |all, (value, bits)| all << bits | value)
    }

    #[inline(always)]
    fn take(&mut self, bits: u32) -> u64 {
        let value = self.0 & ((1 << bits) - 1);
        self.0 >>= bits;
        value
    }
}

impl Header {
    const LOW_FIELDS: [u32; 5] = [TREE_BITS, INDEX_BITS, 8, 8, 4];
    const HIGH_FIELDS: [u32; 5] = [SMALL_BITS, SMALL_BITS, 4, 4, Follower::BITS + 1];
    /// Kinds are numbered after the ordinals of barriers.
    const TRIGGER: u64 = 257;
    const ORPHAN: u64 = 258;
    /// The first number of a run's end, to which that of its follower is added.
    const RUN_END: u64 = 1 << Follower::BITS;

    #[inline(always)]
    fn write(self, out: &mut [u8]) {
        let Self { origin, distance, pieces, leaves, widths, .. } = self;
        let kind = match self.kind {
            SeedKind::Trigger => Self::TRIGGER,
            SeedKind::Orphan => Self::ORPHAN,
            SeedKind::Barrier(symbol) => symbol.ordinal().into(),
            SeedKind::RunEnd(follower) => Self::RUN_END + follower.number(),
        };
        let (pieces, leaves) = (pieces as u64 - 1, leaves as u64 - 1);
        let low =
            [origin.tree.into(), origin.index.into(), pieces, leaves, widths.count_bits.into()];
        let (key_bytes, number_bytes) = (widths.key_bytes as u64, widths.number_bytes as u64);
        let high = [distance as u64, widths.leaf_bytes as u64, key_bytes, number_bytes, kind];
        store(out, 0, Fields::joined(low, Self::LOW_FIELDS));
        store(out, 8, Fields::joined(high, Self::HIGH_FIELDS));
    }

    #[inline(always)]
    pub(super) fn read(packet: &[u8]) -> Self {
        let mut low = Fields(load(packet, 0));
        let mut high = Fields(load(packet, HEADER_BYTES - 8) >> 32);
        let [tree, index, pieces, leaves, count_bits] = Self::LOW_FIELDS.map(|bits| low.take(bits));
        let [distance, leaf_bytes, key_bytes, number_bytes, kind] =
            Self::HIGH_FIELDS.map(|bits| high.take(bits));
        Self {
            origin: Origin { tree: tree as u32, index: index as u32 },
            kind: match kind {
                Self::TRIGGER => SeedKind::Trigger,
                Self::ORPHAN => SeedKind::Orphan,
                Self::RUN_END.. => SeedKind::RunEnd(Follower::from_low_bits(kind)),
                ordinal => SeedKind::Barrier(Symbol::from_low_byte_bits(ordinal)),
            },
            distance: distance as usize,
            pieces: pieces as usize + 1,
            leaves: leaves as usize + 1,
            widths: Widths {
                key_bytes: key_bytes as usize,
                number_bytes: number_bytes as usize,
                count_bits: count_bits as u32,
                leaf_bytes: leaf_bytes as usize,
            },
        }
    }

    /// The length of its packet.
    #[inline(always)]
    pub(super) fn packet_bytes(self) -> usize {
        HEADER_BYTES + self.pieces * self.widths.row_bytes() + self.leaves * self.widths.leaf_bytes
    }

    /// Copies some `kept` pieces of its `packet` to `out` as a packet of their own, and returns that
    /// one's header. They have these `leaves`.
    pub(super) fn copy_part(
        self,
        packet: &[u8],
        kept: Range<usize>,
        leaves: Range<usize>,
        out: &mut [u8],
    ) -> Self {
        let origin = Origin { index: self.origin.index + leaves.start as u32, ..self.origin };
        let part = Self { origin, pieces: kept.len(), leaves: leaves.len(), ..self };
        part.write(out);
        let (row_bytes, leaf_bytes) = (self.widths.row_bytes(), self.widths.leaf_bytes);
        let (all_rows, all_leaves) = packet[HEADER_BYTES..].split_at(self.pieces * row_bytes);
        let body = &mut out[HEADER_BYTES..part.packet_bytes()];
        let (out_rows, out_leaves) = body.split_at_mut(kept.len() * row_bytes);
        out_rows.copy_from_slice(&all_rows[kept.start * row_bytes..kept.end * row_bytes]);
        out_leaves.copy_from_slice(&all_leaves[leaves.start * leaf_bytes..leaves.end * leaf_bytes]);
        part
    }

    /// Fills `pieces` from the rows of its packet, which is at `offset` of `bytes`.
    #[inline(always)]
    pub(super) fn read_pieces(
        self,
        coding: &PieceCoding,
        bytes: &[u8],
        offset: usize,
        pieces: &mut [Piece],
    ) {
        let (widths, key_shape) = (self.widths, KeyShape::new(coding, self.kind, self.distance));
        let (mut at, number_mask) = (offset + HEADER_BYTES, (1 << (8 * widths.number_bytes)) - 1);
        let mut first_byte = (at + self.pieces * widths.row_bytes()) as u64;
        let source = u64::from(self.origin.tree) << SMALL_BITS | widths.leaf_bytes as u64;
        for piece in &mut pieces[..self.pieces] {
            let row: &[u8; 24] = bytes[at..].first_chunk().expect("there is slack");
            let codes = u128::from_be_bytes(*row.first_chunk().expect("a key is shorter"));
            let mut numbers = Fields(load(row, widths.key_bytes % 16) & number_mask);
            let (count, tail) = (numbers.take(widths.count_bits) + 1, numbers.0);
            *piece = Piece {
                key: key_shape.of_codes(codes),
                counts: (tail << Piece::COUNT_BITS | count) << SMALL_BITS | self.distance as u64,
                source: first_byte << (TREE_BITS + SMALL_BITS) | source,
            };
            first_byte += count * widths.leaf_bytes as u64;
            at += widths.row_bytes();
        }
    }
}

/// A piece whose packet is in memory.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Piece {
    pub(super) key: PieceKey,
    /// From the highest bit down: its tail, the number of its leaves, and its distance.
    counts: u64,
    /// Likewise: the byte at which its leaves start, its seed tree, and the length of a leaf.
    source: u64,
}

impl Piece {
    const COUNT_BITS: u32 = TILE.ilog2() + 1;

    #[inline(always)]
    pub(super) fn tail(&self) -> u64 {
        self.counts >> (Self::COUNT_BITS + SMALL_BITS)
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        Fields(self.counts >> SMALL_BITS).take(Self::COUNT_BITS) as usize
    }

    /// The symbols from each of its leaves to that leaf's seed.
    #[inline(always)]
    pub(super) fn distance(&self) -> u64 {
        Fields(self.counts).take(SMALL_BITS)
    }

    #[inline(always)]
    pub(super) fn tree(&self) -> usize {
        Fields(self.source >> SMALL_BITS).take(TREE_BITS) as usize
    }

    #[inline(always)]
    pub(super) fn first_byte(&self) -> usize {
        (self.source >> (TREE_BITS + SMALL_BITS)) as usize
    }

    #[inline(always)]
    pub(super) fn leaf_format(&self, coding: &PieceCoding) -> LeafFormat {
        LeafFormat::new(coding, Fields(self.source).take(SMALL_BITS) as usize)
    }
}

/// Neighbouring leaves at one distance from one seed tree, as pieces.
pub(super) struct Tile {
    /// Of its first leaf.
    pub(super) origin: Origin,
    pub(super) kind: SeedKind,
    pub(super) distance: usize,
    pub(super) key_bytes: usize,
    pub(super) pieces: usize,
    /// The first leaf of each piece, and then the number of leaves.
    pub(super) starts: [u16; TILE + 1],
    pub(super) keys: [PieceKey; TILE],
    pub(super) tails: [u64; TILE],
    pub(super) positions: [u64; TILE + BURST],
    pub(super) codes: [u64; TILE + BURST],
}

/// The pieces and leaves of a tile that are still to be written to one bucket.
pub(super) struct Unwritten {
    pieces: Range<usize>,
    leaves: Range<usize>,
    widths: Widths,
}

impl Unwritten {
    pub(super) fn is_empty(&self) -> bool {
        self.leaves.is_empty()
    }
}

impl Tile {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self {
            origin: Origin::default(),
            kind: SeedKind::Trigger,
            distance: 0,
            key_bytes: 0,
            pieces: 0,
            starts: [0; _],
            keys: [PieceKey::default(); _],
            tails: [0; _],
            positions: [0; _],
            codes: [0; _],
        })
    }

    /// The leaves of some `pieces`.
    #[inline(always)]
    pub(super) fn leaves(&self, pieces: &Range<usize>) -> Range<usize> {
        self.starts[pieces.start].into()..self.starts[pieces.end].into()
    }

    /// Readies some `pieces` for [`Self::write`].
    #[inline(always)]
    pub(super) fn unwritten(&self, coding: &PieceCoding, pieces: Range<usize>) -> Unwritten {
        let width = |all: u64| u64::BITS - all.leading_zeros();
        let leaves = self.leaves(&pieces);
        let codes = self.codes[leaves.clone()].iter().fold(0, |all, code| all | code);
        let leaf_bytes = LeafFormat::fitting(coding, codes).bytes;
        let (mut tails, mut counts) = (0, 0);
        for (tail, ends) in
            self.tails[pieces.clone()].iter().zip(self.starts[pieces.start..].windows(2))
        {
            (tails, counts) = (tails | tail, counts | (ends[1] - ends[0] - 1));
        }
        let count_bits = width(counts.into());
        let number_bytes = (width(tails) + count_bits).div_ceil(8) as usize;
        let widths = Widths { key_bytes: self.key_bytes, number_bytes, count_bits, leaf_bytes };
        Unwritten { pieces, leaves, widths }
    }

    /// Writes a packet with as much of `rest` as fits in `out`, and takes that from it. Any 128
    /// bytes hold a leaf.
    #[inline(always)]
    pub(super) fn write(
        &self,
        coding: &PieceCoding,
        rest: &mut Unwritten,
        out: &mut [u8],
    ) -> Header {
        let (pieces, leaves) = self.fitting(rest, out.len());
        let (widths, mut at) = (rest.widths, HEADER_BYTES);
        let origin = Origin { index: self.origin.index + leaves.start as u32, ..self.origin };
        let (kind, distance) = (self.kind, self.distance);
        let header =
            Header { origin, kind, distance, pieces: pieces.len(), leaves: leaves.len(), widths };
        header.write(out);
        let mut start = leaves.start;
        for piece in pieces.clone() {
            let end = leaves.end.min(self.starts[piece % TILE + 1].into());
            out[at..at + 16].copy_from_slice(&self.keys[piece % TILE].0.to_be_bytes());
            let numbers = self.tails[piece % TILE] << widths.count_bits | (end - start - 1) as u64;
            store(out, at + widths.key_bytes, numbers);
            (at, start) = (at + widths.row_bytes(), end);
        }
        let format = LeafFormat::new(coding, widths.leaf_bytes);
        format.write_all(
            &self.positions[leaves.start..],
            &self.codes[leaves.start..],
            leaves.len(),
            &mut out[at..],
        );
        rest.leaves.start = leaves.end;
        rest.pieces.start = pieces.end - usize::from(leaves.end < self.starts[pieces.end].into());
        header
    }

    /// The first pieces and leaves of `rest` that make a packet of at most `room` bytes.
    #[inline(always)]
    fn fitting(&self, rest: &Unwritten, room: usize) -> (Range<usize>, Range<usize>) {
        let (row_bytes, leaf_bytes) = (rest.widths.row_bytes(), rest.widths.leaf_bytes);
        let room = room - HEADER_BYTES - WRITING_SLACK;
        let (mut pieces, mut leaves) = (rest.pieces.clone(), rest.leaves.clone());
        if pieces.len() * row_bytes + leaves.len() * leaf_bytes > room {
            // The last piece is the last that has room for its first leaf.
            let before = |piece: usize| {
                (piece - pieces.start) * row_bytes
                    + (usize::from(self.starts[piece]) - leaves.start) * leaf_bytes
            };
            let is_beyond = |&piece: &usize| before(piece) + row_bytes + leaf_bytes > room;
            pieces.end = (pieces.start + 1..pieces.end).find(is_beyond).unwrap_or(pieces.end);
            let most = leaves.start + (room - pieces.len() * row_bytes) / leaf_bytes;
            leaves.end = most.min(self.starts[pieces.end].into());
        }
        (pieces, leaves)
    }
}

#[inline(always)]
fn load(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..at + 8].try_into().expect("eight bytes"))
}

#[inline(always)]
fn store(bytes: &mut [u8], at: usize, word: u64) {
    bytes[at..at + 8].copy_from_slice(&word.to_le_bytes());
}
