//! Encodes a page of leaves, in the form that [`crate::format::leaf_page`] describes.
//!
//! Every leaf of a build passes through here, so nothing is allocated and the loops are written for
//! the compiler to vectorize.

use super::shape::{ShapeSize, TreeShape};
use crate::cpu::set_bits;
use crate::format::bits::{pack, store, width_of};
use crate::format::coding::{SymbolTable, TreeCoding};
use crate::format::leaf_page::{HEADER_BYTES, LeafPageHeader, PositionFrame, at_least, escape};
use crate::format::table::MAX_ROWS;
use crate::format::token_symbols::TokenSymbols;
use crate::units::Branch;

/// The widest narrow width that is tried. With it, a page whose depths all escape still fits in
/// [`MAX_LEAF_PAGE_BYTES`](crate::format::MAX_LEAF_PAGE_BYTES).
const MAX_NARROW_WIDTH: u32 = 16;
/// One depth in this many is looked at to choose the narrow width. A poor choice only costs space.
const SAMPLE_STEP: usize = 8;

/// What a directory needs to know of a page that was just written.
pub(super) struct EncodedPage {
    pub(super) bytes: usize,
    pub(super) least: Branch,
    pub(super) deepest: u64,
    pub(super) nodes: usize,
}

/// Encodes pages. It owns all the room that it works in.
pub(super) struct LeafPageEncoder {
    position_bits: u32,
    token_bits: Option<u32>,
    code_of: SymbolTable,
    pub(super) shape: TreeShape,
    escaped: [u64; MAX_ROWS],
    codes: [u64; MAX_ROWS],
}

impl LeafPageEncoder {
    pub(super) fn new(coding: &TreeCoding) -> Self {
        Self {
            position_bits: coding.position_bits,
            token_bits: coding.token_bits,
            code_of: coding.codes(),
            shape: TreeShape::default(),
            escaped: [0; _],
            codes: [0; _],
        }
    }

    /// Writes `leaves` and the branches `between` them, which are one fewer.
    #[inline(always)]
    pub(super) fn encode(
        &mut self,
        leaves: &[u64],
        between: &[Branch],
        out: &mut [u8],
    ) -> EncodedPage {
        let (least, deepest) = extremes(between);
        let base = if between.is_empty() { 0 } else { least.depth() };
        let ShapeSize { nodes, close_bits } = self.shape.build_sub_tree(between, base);
        let wide_width = width_of(deepest - base);
        let narrow_width = narrow_width(&self.shape.depths[..nodes], wide_width);
        let escapes = self.split_depths(nodes, escape(narrow_width, wide_width));
        let mut at = HEADER_BYTES;
        at += self.encode_positions(leaves, &mut out[at..]);
        let (symbols, symbol_bytes) = self.encode_symbols(between, &mut out[at..]);
        LeafPageHeader { base, nodes, escapes, narrow_width, wide_width, symbols }.write(out);
        at += symbol_bytes;

        at += pack(&self.shape.depths[..nodes], narrow_width, &mut out[at..]);
        at += pack(&self.escaped[..escapes], wide_width, &mut out[at..]);
        at += copy_bits(&self.shape.opens, between.len(), &mut out[at..]);
        at += copy_bits(&self.shape.closes, close_bits, &mut out[at..]);
        EncodedPage { bytes: at, least, deepest, nodes }
    }

    /// Returns their bytes.
    #[inline(always)]
    fn encode_positions(&mut self, leaves: &[u64], out: &mut [u8]) -> usize {
        if self.token_bits.is_none() {
            return pack(leaves, self.position_bits, out);
        }
        let (least, offsets) =
            (leaves.iter().copied().fold(u64::MAX, u64::min), &mut self.codes[..leaves.len()]);
        offsets.iter_mut().zip(leaves).for_each(|(offset, leaf)| *offset = leaf - least);
        let bits = width_of(offsets.iter().fold(0, |all, offset| all | offset));
        PositionFrame { least, bits }.write(out);
        PositionFrame::BYTES + pack(offsets, bits, &mut out[PositionFrame::BYTES..])
    }

    /// Returns what the header says of the symbols, and their bytes.
    #[inline(always)]
    fn encode_symbols(&mut self, between: &[Branch], out: &mut [u8]) -> (u32, usize) {
        if let Some(token_bits) = self.token_bits {
            let symbols = TokenSymbols::encode(between, token_bits, out);
            return (symbols.literals as u32, symbols.bytes());
        }
        let codes = &mut self.codes[..between.len()];
        for (code, branch) in codes.iter_mut().zip(between) {
            *code = self.code_of[branch.symbol().byte_ordinal()].into();
        }
        let width = width_of(codes.iter().fold(0, |all, code| all | code));
        (width, pack(codes, width, out))
    }

    /// Moves the depths of `escape` or more to `escaped`, and leaves `escape` in their place.
    /// Returns how many.
    #[inline(always)]
    fn split_depths(&mut self, nodes: usize, escape: u64) -> usize {
        let mut escapes = 0;
        for chunk in self.shape.depths[..nodes].chunks_mut(64) {
            for index in set_bits(at_least(chunk, escape)) {
                self.escaped[escapes % MAX_ROWS] = std::mem::replace(&mut chunk[index], escape);
                escapes += 1;
            }
        }
        escapes
    }
}

/// The branch across all of `between`, and their greatest depth.
#[inline(always)]
fn extremes(between: &[Branch]) -> (Branch, u64) {
    // The index is reversed in the key, so the least key is the rightmost of the shallowest
    // branches. Keys are signed because AVX2 compares only signed 64-bit lanes.
    let key = |(index, branch): (usize, &Branch)| {
        (branch.depth() << 8 | (MAX_ROWS - 1 - index) as u64) as i64
    };
    let widen = |(least, most): (i64, i64), key: i64| (least.min(key), most.max(key));
    let (least, most) = between.iter().enumerate().map(key).fold((i64::MAX, 0), widen);
    let least = between.get(MAX_ROWS - 1 - least as usize % MAX_ROWS);
    (least.copied().unwrap_or(Branch::UNDEFINED), most as u64 >> 8)
}

/// Returns the bytes that the first `count` bits of `words` take.
#[inline(always)]
fn copy_bits(words: &[u64], count: usize, out: &mut [u8]) -> usize {
    words.iter().enumerate().for_each(|(index, &word)| store(out, 8 * index, word));
    count.div_ceil(8)
}

/// The width that stores a sample of `depths` in the fewest bits.
#[inline(always)]
fn narrow_width(depths: &[u64], wide_width: u32) -> u32 {
    let mut needing = [0u8; u64::BITS as usize + 1];
    for depth in depths.iter().step_by(SAMPLE_STEP) {
        needing[width_of(depth + 1) as usize] += 1;
    }
    let samples = depths.len().div_ceil(SAMPLE_STEP) as u32;
    let without_escapes = (wide_width <= MAX_NARROW_WIDTH).then_some(samples * wide_width);
    // A candidate is its cost in bits above its width, so that `min` picks both.
    let mut best = without_escapes.map_or(u32::MAX, |bits| bits << 8 | wide_width);
    let mut escaping = samples;
    for width in 0..wide_width.min(MAX_NARROW_WIDTH + 1) {
        escaping -= u32::from(needing[width as usize]);
        best = best.min((samples * width + escaping * wide_width) << 8 | width);
    }
    best & 0xff
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::{LeafPageDecoder, MAX_LEAF_PAGE_BYTES, SLACK};
    use crate::units::{POSITION_BITS, Symbol};

    fn encoded(coding: &TreeCoding, leaves: &[u64], between: &[Branch]) -> (Vec<u8>, EncodedPage) {
        let mut out = vec![0xa5; MAX_LEAF_PAGE_BYTES];
        let summary = LeafPageEncoder::new(coding).encode(leaves, between, &mut out);
        out.truncate(summary.bytes + SLACK);
        (out, summary)
    }

    #[test]
    fn pages_of_any_depths_and_the_widest_positions_read_back() {
        let coding = TreeCoding::new(1 << POSITION_BITS, &[1; 256], 256);
        let mut random = fastrand::Rng::with_seed(2);
        for round in 0..3000 {
            let len = if round % 3 == 0 { 256 } else { random.usize(1..=256) };
            let (base, spread) = (
                random.u64(..1 << (POSITION_BITS - 1)) >> random.u32(..POSITION_BITS),
                random.u32(..POSITION_BITS),
            );
            let mut depths: Vec<u64> = (0..len)
                .map(|_| base + (random.u64(..1 << spread) >> random.u32(..=spread * (round % 2))))
                .collect();
            depths[..len * (round as usize % 5) / 4 % (len + 1)].sort_unstable();
            let branch = |&depth| Branch::new(depth, Symbol::from_low_bits(random.u64(..257)));
            let branches: Vec<Branch> = depths.iter().map(branch).collect();
            let leaves: Vec<u64> = (0..len).map(|_| random.u64(..1 << POSITION_BITS)).collect();

            let (bytes, summary) = encoded(&coding, &leaves, &branches[1..]);
            let page = LeafPageDecoder::new(&coding).decode(&bytes, 0, len, branches[0]).unwrap();
            assert!((0..len).map(|leaf| page.position(leaf)).eq(leaves));
            assert!((0..len).map(|leaf| page.branch(leaf)).eq(branches.iter().copied()));
            let least = branches[1..].iter().fold(Branch::UNDEFINED, |all, &next| all.then(next));
            assert_eq!(summary.least, least);
            assert_eq!(summary.deepest, depths[1..].iter().copied().max().unwrap_or(0));
        }
    }

    #[test]
    fn the_widest_pages_of_tokens_fit_and_read_back() {
        let mut random = fastrand::Rng::with_seed(4);
        for bits in (16..=Symbol::BITS).cycle().take(600) {
            let len = TreeCoding::most_token_positions(bits);
            let (coding, shift) = (TreeCoding::of_tokens(len, bits, 256), random.u32(..30));
            let branch = |_| {
                Branch::new(
                    random.u64(..len) >> shift,
                    Symbol::from_low_bits(random.u64(..1 << bits)),
                )
            };
            let branches: Vec<Branch> = (0..256).map(branch).collect();
            let leaves: Vec<u64> =
                (0..256).map(|_| len - 1 - (random.u64(..len) >> shift)).collect();
            let (bytes, _) = encoded(&coding, &leaves, &branches[1..]);
            let page = LeafPageDecoder::new(&coding).decode(&bytes, 0, 256, branches[0]).unwrap();
            assert!((0..256).map(|leaf| page.position(leaf)).eq(leaves));
            assert!((0..256).map(|leaf| page.branch(leaf)).eq(branches));
        }
    }

    #[test]
    fn a_changed_page_never_panics() {
        change_pages(TreeCoding::new(1000, &[1; 256], 256));
        change_pages(TreeCoding::of_tokens(1000, 5, 256));
    }

    fn change_pages(coding: TreeCoding) {
        let mut random = fastrand::Rng::with_seed(3);
        let between: Vec<Branch> = (0..99)
            .map(|_| Branch::new(4 * random.u64(..99), Symbol::from_low_bits(random.u64(..9))))
            .collect();
        let (bytes, _) = encoded(&coding, &[5; 100], &between);
        let decoder = LeafPageDecoder::new(&coding);
        let refused = (0..20_000).filter(|_| {
            let mut bytes = bytes[..bytes.len() - random.usize(..2)].to_vec();
            let at = random.usize(..bytes.len());
            bytes[at] = random.u8(..);
            decoder.decode(&bytes, 0, 100, Branch(0)).is_none()
        });
        assert!(refused.count() > 0);
    }
}
