//! A final tree's packets in memory, and the order of their pieces.
//!
//! Only pieces are sorted, and there is one for every 4 to 16 leaves. The packets are first put in
//! the order of their origins, so that a piece's number breaks ties between equal keys. A piece is
//! then sorted as one word, with some bits of its key above its number. Words that tie are loaded
//! with the next bits that differ, and sorted again.
//!
//! The sample may have misjudged a tree. If its bucket does not fit, it is read several times, each
//! time for one range of its pieces. Whenever memory fills, the range is cut at the median of what
//! has been loaded.

use std::ops::Range;

use super::PieceCoding;
use super::key::PieceKey;
use super::packet::{Header, MOST_PACKET_BYTES, Origin, Piece, SLACK, TILE};
use crate::cpu::{prefetch, with_vectors};
use crate::io::{Buffer, Context};
use crate::prepare::{WORD_BITS, sort_words};

/// How many words ahead their pieces are prefetched. Tuned.
const PREFETCH_PIECES: usize = 16;
/// A piece, its word, and the sort's second buffer.
const PIECE_BYTES: usize = size_of::<Piece>() + 2 * size_of::<u64>();
/// Slack after the packets, and as much again to align the pieces.
const FIXED_BYTES: usize = 2 * SLACK;

/// A place in the order of one bucket's pieces: a key, and the origin of a piece's first leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PiecePlace {
    key: PieceKey,
    origin: Origin,
}

impl PiecePlace {
    pub(super) const FIRST: Self = Self { key: PieceKey(0), origin: Origin { tree: 0, index: 0 } };
    pub(super) const LAST: Self = Self { key: PieceKey::LAST, ..Self::FIRST };
}

/// One thread's memory for a final tree.
pub(super) struct FinalTree<'a> {
    coding: &'a PieceCoding<'a>,
    /// The packets, and after them what sorting takes.
    memory: Buffer,
    /// The bytes of the packets.
    len: usize,
    /// What they take in all, while they are added a range at a time.
    taken: usize,
    /// The bits that hold the index of any origin.
    index_bits: u32,
}

/// The pieces of a final tree in order.
pub(super) struct SortedPieces<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) pieces: &'a [Piece],
    /// Each has the number of a piece in the bits of `number_mask`.
    pub(super) order: &'a [u64],
    pub(super) number_mask: u64,
    /// Where each packet starts.
    offsets: &'a [u32],
}

impl<'a> FinalTree<'a> {
    /// Room for two of the largest packets, of which one can always be kept.
    pub(super) const LEAST_BYTES: usize =
        2 * Self::memory_for(MOST_PACKET_BYTES, TILE) + FIXED_BYTES;

    /// The memory for a packet of so many `bytes` and `pieces`.
    #[inline(always)]
    pub(super) const fn memory_for(bytes: usize, pieces: usize) -> usize {
        bytes + size_of::<u32>() + pieces * PIECE_BYTES
    }

    /// Takes `bytes` of memory, for pieces from seed trees of up to `tree_seeds` seeds.
    pub(super) fn new(
        context: &Context,
        coding: &'a PieceCoding,
        bytes: usize,
        tree_seeds: usize,
    ) -> Self {
        let (memory, index_bits) = (context.arena.take(bytes), tree_seeds.ilog2() + 1);
        Self { coding, memory, len: 0, taken: 0, index_bits }
    }

    /// Whether packets that take so much `memory` fit.
    pub(super) fn holds(bytes: usize, memory: u64) -> bool {
        memory + FIXED_BYTES as u64 <= bytes as u64
    }

    pub(super) fn clear(&mut self) {
        (self.len, self.taken) = (0, 0);
    }

    /// Adds whole packets, which are known to fit.
    pub(super) fn add(&mut self, packets: &[u8]) {
        self.memory[self.len..][..packets.len()].copy_from_slice(packets);
        self.len += packets.len();
    }

    /// Adds those pieces of `packets` that lie in `range`, and lowers its end if they do not fit.
    pub(super) fn add_within(&mut self, mut packets: &[u8], range: &mut Range<PiecePlace>) {
        let mut filter = PacketFilter::new(self.coding);
        while !packets.is_empty() {
            let (packet, rest) = packets.split_at(Header::read(packets).packet_bytes());
            match filter.apply(packet, range) {
                Some((_, memory))
                    if !Self::holds(self.memory.len(), (self.taken + memory) as u64) =>
                {
                    range.end = self.median();
                    self.retain(range);
                    continue;
                }
                Some((kept, memory)) => {
                    self.add(kept);
                    self.taken += memory;
                }
                None => {}
            }
            packets = rest;
        }
    }

    /// The place of the middle piece. There are at least two.
    fn median(&mut self) -> PiecePlace {
        let coding = self.coding;
        let SortedPieces { bytes, pieces, order, number_mask, offsets } = self.sort();
        let piece = &pieces[(order[order.len() / 2] & number_mask) as usize];
        let packet = offsets.partition_point(|&offset| offset as usize <= piece.first_byte()) - 1;
        let mut filter = PacketFilter::new(coding);
        let mut places = filter.places(&bytes[offsets[packet] as usize..]);
        places.find(|place| place.key == piece.key).expect("the piece is in its packet")
    }

    /// Drops the pieces outside `range`. No packet grows by that.
    fn retain(&mut self, range: &Range<PiecePlace>) {
        let (mut filter, mut at, end) = (PacketFilter::new(self.coding), 0, self.len);
        self.clear();
        while at < end {
            let packet = at..at + Header::read(&self.memory[at..]).packet_bytes();
            at = packet.end;
            if let Some((kept, memory)) = filter.apply(&self.memory[packet], range) {
                self.add(kept);
                self.taken += memory;
            }
        }
    }

    pub(super) fn sort(&mut self) -> SortedPieces<'_> {
        with_vectors(
            #[inline(always)]
            || self.sort_inline(),
        )
    }

    #[inline(always)]
    fn sort_inline(&mut self) -> SortedPieces<'_> {
        let (coding, whole) =
            (self.coding, self.memory.len() / size_of::<u32>() * size_of::<u32>());
        let (bytes, rest) =
            self.memory[..whole].split_at_mut((self.len + SLACK).next_multiple_of(SLACK));
        // The offsets are listed from the end, as their number is not known.
        let (slots, mut at, mut count) = (bytemuck::cast_slice_mut::<_, u32>(rest), 0, 0);
        let mut first = slots.len();
        while at < self.len {
            let header = Header::read(&bytes[at..]);
            (slots[first - 1], first) = (at as u32, first - 1);
            (at, count) = (at + header.packet_bytes(), count + header.pieces);
        }
        let (rest, offsets) = slots.split_at_mut(first);
        offsets.reverse();
        let rest: &mut [u8] = bytemuck::cast_slice_mut(rest);
        let (pieces, words) = rest[..count * PIECE_BYTES].split_at_mut(count * size_of::<Piece>());
        let pieces: &mut [Piece] = bytemuck::cast_slice_mut(pieces);
        let (order, spare) = bytemuck::cast_slice_mut::<_, u64>(words).split_at_mut(count);

        let (packets, number_bits) = (&mut order[..offsets.len()], bits_for(offsets.len()));
        for ((word, &offset), number) in packets.iter_mut().zip(&*offsets).zip(0..) {
            let Origin { tree, index } = Header::read(&bytes[offset as usize..]).origin;
            *word = (u64::from(tree) << self.index_bits | u64::from(index)) << number_bits | number;
        }
        sort_words(packets, &mut spare[..offsets.len()]);
        let mut unfilled = &mut *pieces;
        for word in &*packets {
            let offset = offsets[(word & ((1 << number_bits) - 1)) as usize] as usize;
            let header = Header::read(&bytes[offset..]);
            header.read_pieces(coding, bytes, offset, unfilled);
            unfilled = &mut unfilled[header.pieces..];
        }

        let sorter = PieceSorter { pieces, number_mask: (1 << bits_for(count)) - 1 };
        order.iter_mut().zip(0..).for_each(|(word, number)| *word = number);
        if count > 1 {
            sorter.sort(order, spare);
        }
        SortedPieces { bytes, pieces, order, number_mask: sorter.number_mask, offsets }
    }
}

/// The bits that number so many things.
fn bits_for(count: usize) -> u32 {
    count.max(2).next_power_of_two().ilog2()
}

#[derive(Clone, Copy)]
struct PieceSorter<'a> {
    pieces: &'a [Piece],
    number_mask: u64,
}

impl PieceSorter<'_> {
    #[inline(always)]
    fn key(self, word: u64) -> u128 {
        self.pieces[(word & self.number_mask) as usize].key.0
    }

    /// Sorts two or more `words`, whose numbers ascend, by the keys of their pieces.
    #[inline(always)]
    fn sort(self, words: &mut [u64], spare: &mut [u64]) {
        let first = self.key(words[0]);
        let differing = words[1..].iter().fold(0, |all, &word| all | self.key(word) ^ first);
        if differing != 0 {
            self.sort_from(differing.leading_zeros(), words, spare);
        }
    }

    /// Like [`Self::sort`], for keys that share exactly so many leading bits.
    #[inline(never)]
    fn sort_from(self, shared_bits: u32, words: &mut [u64], spare: &mut [u64]) {
        with_vectors(
            #[inline(always)]
            || {
                for word in words.iter_mut() {
                    let high = (self.key(*word) << shared_bits >> (128 - WORD_BITS)) as u64;
                    *word = high & !self.number_mask | *word & self.number_mask;
                }
                sort_words(words, &mut spare[..words.len()]);
                self.sort_ties(words, spare);
            },
        );
    }

    /// Sorts each run of `words` with equal bits of their keys, unless it is in order.
    #[inline(always)]
    fn sort_ties(self, words: &mut [u64], spare: &mut [u64]) {
        let (mut at, mut left) = (1, self.key(words[0]));
        while at < words.len() {
            let ahead = words[(at + PREFETCH_PIECES).min(words.len() - 1)];
            prefetch(self.pieces, (ahead & self.number_mask) as usize);
            let right = self.key(words[at]);
            if right >= left {
                (at, left) = (at + 1, right);
                continue;
            }
            let (word, mask) = (words[at], self.number_mask);
            let ties = |other: &&u64| **other ^ word <= mask;
            let start = at - words[..at].iter().rev().take_while(ties).count();
            at += words[at..].iter().take_while(ties).count();
            match &mut words[start..at] {
                [first, second] => std::mem::swap(first, second),
                tied => {
                    let ahead = tied.iter().map(|word| (word & mask) as usize);
                    ahead.for_each(|number| prefetch(self.pieces, number));
                    self.sort(tied, spare);
                }
            }
            left = self.key(words[at - 1]);
        }
    }
}

/// Copies packets without the pieces that lie outside a range.
struct PacketFilter<'a> {
    coding: &'a PieceCoding<'a>,
    pieces: Vec<Piece>,
    /// A packet with slack after it, and what is kept of it.
    packet: Vec<u8>,
    kept: Vec<u8>,
}

impl<'a> PacketFilter<'a> {
    fn new(coding: &'a PieceCoding) -> Self {
        let [packet, kept] = [(); 2].map(|()| vec![0; MOST_PACKET_BYTES]);
        Self { coding, pieces: vec![Piece::default(); TILE], packet, kept }
    }

    /// The place of each piece of `packet`, in order.
    fn places(&mut self, packet: &[u8]) -> impl Iterator<Item = PiecePlace> + Clone {
        let header = Header::read(packet);
        self.packet[..header.packet_bytes()].copy_from_slice(&packet[..header.packet_bytes()]);
        header.read_pieces(self.coding, &self.packet, 0, &mut self.pieces);
        self.pieces[..header.pieces].iter().scan(header.origin, |next, piece| {
            let origin = *next;
            next.index += piece.len() as u32;
            Some(PiecePlace { key: piece.key, origin })
        })
    }

    /// What is left of `packet` if anything is, and the memory that it takes.
    fn apply(&mut self, packet: &[u8], range: &Range<PiecePlace>) -> Option<(&[u8], usize)> {
        let places = self.places(packet);
        let [start, end] = [range.start, range.end]
            .map(move |bound| places.clone().take_while(|&place| place < bound).count());
        if start >= end {
            return None;
        }
        let leaves_before = |piece: usize| self.pieces[..piece].iter().map(Piece::len).sum();
        let leaves = leaves_before(start)..leaves_before(end);
        let part = Header::read(packet).copy_part(packet, start..end, leaves, &mut self.kept);
        let bytes = part.packet_bytes();
        Some((&self.kept[..bytes], FinalTree::memory_for(bytes, part.pieces)))
    }
}
