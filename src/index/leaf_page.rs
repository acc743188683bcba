//! A page of leaves: a run of L and the [`Shape`] of its B, and the way back.

use std::hint::select_unpredictable;

use super::bits::{
    self, MAX_ROWS, SLACK, load, mask, pack, packed_bytes, store, unpack, unpack_all, width_of,
};
use super::coding::{SymbolTable, TreeCoding};
use super::shape::Shape;
use crate::cpu::set_bits;
use crate::units::{Branch, POSITION_BITS, Symbol};

/// No page is longer, slack included.
pub(super) const MAX_PAGE_BYTES: usize = 4096;
const HEADER_BYTES: usize = 11;
const MAX_NARROW_WIDTH: u32 = 16;
/// One depth in this many is looked at to choose the narrow width.
const SAMPLE_STEP: usize = 8;

struct Header {
    /// The least depth of a node; the others are stored as offsets from it.
    base: u64,
    nodes: usize,
    /// Nodes whose offset does not fit the narrow width.
    escapes: usize,
    narrow_width: u32,
    wide_width: u32,
    symbol_width: u32,
}

impl Header {
    #[inline(always)]
    fn write(&self, out: &mut [u8]) {
        store(out, 0, self.base | (self.nodes as u64) << 48 | (self.escapes as u64) << 56);
        let widths = [self.narrow_width, self.wide_width, self.symbol_width];
        out[8..HEADER_BYTES].copy_from_slice(&widths.map(|width| width as u8));
    }

    #[inline(always)]
    fn read(bytes: &[u8; HEADER_BYTES]) -> Option<Self> {
        let [.., nodes, escapes, narrow_width, wide_width, symbol_width] = *bytes;
        let header = Self {
            base: load(bytes, 0) & mask(48),
            nodes: nodes.into(),
            escapes: escapes.into(),
            narrow_width: narrow_width.into(),
            wide_width: wide_width.into(),
            symbol_width: symbol_width.into(),
        };
        let fits = width_of(header.base).max(header.wide_width) <= POSITION_BITS
            && header.narrow_width <= header.wide_width
            && header.symbol_width <= Symbol::BITS;
        fits.then_some(header)
    }
}

/// What a directory needs to know of a page that was just written.
pub(super) struct Encoded {
    pub(super) bytes: usize,
    pub(super) least: Branch,
    pub(super) deepest: u64,
}

/// Encodes pages. It owns all the room that it works in.
pub(super) struct PageEncoder {
    position_bits: u32,
    code_of: SymbolTable,
    pub(super) shape: Shape,
    escaped: [u64; MAX_ROWS],
    codes: [u64; MAX_ROWS],
}

impl PageEncoder {
    pub(super) fn new(coding: &TreeCoding) -> Self {
        Self {
            position_bits: coding.position_bits,
            code_of: coding.codes(),
            shape: Shape::default(),
            escaped: [0; _],
            codes: [0; _],
        }
    }

    /// Writes `leaves` and the branches `between` them, which are one fewer.
    #[inline(always)]
    pub(super) fn encode(&mut self, leaves: &[u64], between: &[Branch], out: &mut [u8]) -> Encoded {
        let (least, deepest) = extremes(between);
        let base = if between.is_empty() { 0 } else { least.depth() };
        let (nodes, close_bits) = self.shape.build_sub_tree(between, base);
        let wide_width = width_of(deepest - base);
        let narrow_width = narrow_width(&self.shape.depths[..nodes], wide_width);
        let escapes = self.split_depths(nodes, escape(narrow_width, wide_width));
        let codes = &mut self.codes[..between.len()];
        for (code, branch) in codes.iter_mut().zip(between) {
            *code = self.code_of[usize::from(branch.symbol().ordinal())].into();
        }
        let symbol_width = width_of(codes.iter().fold(0, |all, code| all | code));

        Header { base, nodes, escapes, narrow_width, wide_width, symbol_width }.write(out);
        let mut at = HEADER_BYTES;
        at += pack(leaves, self.position_bits, &mut out[at..]);
        at += pack(codes, symbol_width, &mut out[at..]);
        at += pack(&self.shape.depths[..nodes], narrow_width, &mut out[at..]);
        at += pack(&self.escaped[..escapes], wide_width, &mut out[at..]);
        at += copy_bits(&self.shape.opens, between.len(), &mut out[at..]);
        at += copy_bits(&self.shape.closes, close_bits, &mut out[at..]);
        Encoded { bytes: at, least, deepest }
    }

    /// Cuts depths to the narrow width, and sets aside those of `escape` or more.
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
    // The last of the least is the least of these. Signed, because only that has vector comparisons.
    let key = |(index, branch): (usize, &Branch)| {
        (branch.depth() << 8 | (MAX_ROWS - 1 - index) as u64) as i64
    };
    let widen = |(least, most): (i64, i64), key: i64| (least.min(key), most.max(key));
    let (least, most) = between.iter().enumerate().map(key).fold((i64::MAX, 0), widen);
    let least = between.get(MAX_ROWS - 1 - least as usize % MAX_ROWS);
    (least.copied().unwrap_or(Branch::UNDEFINED), most as u64 >> 8)
}

/// A bit for each of up to 64 `values` that is `bound` or more.
#[inline(always)]
fn at_least(values: &[u64], bound: u64) -> u64 {
    let bit = |(index, &value): (usize, &u64)| u64::from(value >= bound) << index;
    values.iter().enumerate().map(bit).fold(0, |all, bit| all | bit)
}

/// Returns the bytes that the first `count` bits of `words` take.
#[inline(always)]
fn copy_bits(words: &[u64], count: usize, out: &mut [u8]) -> usize {
    words.iter().enumerate().for_each(|(index, &word)| store(out, 8 * index, word));
    count.div_ceil(8)
}

/// The narrow value that sends a reader to the wide ones. Equal widths need none.
#[inline(always)]
fn escape(narrow_width: u32, wide_width: u32) -> u64 {
    if narrow_width == wide_width { u64::MAX } else { mask(narrow_width) }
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
    let mut best = without_escapes.map_or(u32::MAX, |bits| bits << 8 | wide_width);
    let mut escaping = samples;
    for width in 0..wide_width.min(MAX_NARROW_WIDTH + 1) {
        escaping -= u32::from(needing[width as usize]);
        best = best.min((samples * width + escaping * wide_width) << 8 | width);
    }
    best & 0xff
}

/// A decoded page. It stays almost as small as on disk, because memory touched for the first time
/// costs more than decoding does.
#[derive(Debug)]
pub(super) struct LeafPage {
    /// The rank of the first leaf.
    pub(super) start: u64,
    pub(super) len: usize,
    position_bits: u32,
    /// The branch before each leaf less `floor`, in `branch_bytes` each; then the positions.
    bytes: Box<[u8]>,
    branch_bytes: usize,
    floor: u64,
}

/// Decodes pages.
pub(super) struct PageDecoder {
    position_bits: u32,
    ordinal_of: SymbolTable,
}

impl PageDecoder {
    pub(super) fn new(coding: &TreeCoding) -> Self {
        Self { position_bits: coding.position_bits, ordinal_of: coding.ordinals() }
    }

    /// The page of `len` leaves from rank `start`, which follow the branch `before`.
    /// `bytes` ends in slack. `None` if it is no such page.
    #[inline(always)]
    pub(super) fn decode(
        &self,
        bytes: &[u8],
        start: u64,
        len: usize,
        before: Branch,
    ) -> Option<LeafPage> {
        let (header, mut rest) = bytes.split_first_chunk()?;
        let header = Header::read(header)?;
        let between = len.checked_sub(1).filter(|&between| between < MAX_ROWS)?;
        let mut section = |count, width| {
            let section = rest;
            rest = rest.get(packed_bytes(count, width)..).filter(|rest| rest.len() >= SLACK)?;
            Some(section)
        };
        let positions = section(len, self.position_bits)?;
        let codes = section(between, header.symbol_width)?;
        let narrow = section(header.nodes, header.narrow_width)?;
        let wide = section(header.escapes, header.wide_width)?;
        let opens = section(between, 1)?;
        let offsets = replay_shape(opens, rest, between, &node_offsets(&header, narrow, wide)?)?;

        let floor = Branch::new(header.base.min(before.depth()), Symbol::TERMINATOR).0;
        let ceiling = (header.base + mask(header.wide_width)).max(before.depth());
        let branch_bytes = packed_bytes(1, width_of(((ceiling + 1) << Symbol::BITS) - 1 - floor));
        let position_bytes = packed_bytes(len, self.position_bits) + SLACK;
        let mut bytes = vec![0; len * branch_bytes + position_bytes].into_boxed_slice();
        store(&mut bytes, 0, before.0 - floor);
        let lift = (header.base << Symbol::BITS) - floor;
        let mut symbols = [0; MAX_ROWS];
        unpack_all(codes, header.symbol_width, &mut symbols[..between]);
        for (index, (offset, code)) in offsets[..between].iter().zip(&symbols).enumerate() {
            let ordinal = self.ordinal_of[(code & mask(Symbol::BITS)) as usize];
            let branch = offset << Symbol::BITS | u64::from(ordinal);
            store(&mut bytes, (index + 1) * branch_bytes, branch + lift);
        }
        bytes[len * branch_bytes..].copy_from_slice(&positions[..position_bytes]);
        let position_bits = self.position_bits;
        (branch_bytes < 8).then_some(LeafPage {
            start,
            len,
            position_bits,
            bytes,
            branch_bytes,
            floor,
        })
    }
}

/// Each node's depth less the base, in the order of opening.
#[inline(always)]
fn node_offsets(header: &Header, narrow: &[u8], wide: &[u8]) -> Option<[u64; MAX_ROWS]> {
    let escape = escape(header.narrow_width, header.wide_width);
    let (mut offsets, mut escapes) = ([0; MAX_ROWS], 0..header.escapes);
    unpack_all(narrow, header.narrow_width, &mut offsets[..header.nodes]);
    for chunk in offsets[..header.nodes].chunks_mut(64) {
        for index in set_bits(at_least(chunk, escape)) {
            chunk[index] = unpack(wide, escapes.next()?, header.wide_width);
        }
    }
    escapes.is_empty().then_some(offsets)
}

/// Gives each of `count` branches the offset of the node that it belongs to.
#[inline(always)]
fn replay_shape(
    opens: &[u8],
    closes: &[u8],
    count: usize,
    nodes: &[u64; MAX_ROWS],
) -> Option<[u64; MAX_ROWS]> {
    let (mut offsets, mut node_at_height) = ([0; MAX_ROWS], [0u8; MAX_ROWS]);
    let (mut branch, mut opened) = (0, 0u8);
    let close_bytes = closes.len() - SLACK;
    for at in (0..close_bytes).step_by(bits::MAX_WIDTH as usize / 8) {
        let mut ones = load(closes, at) & mask(bits::MAX_WIDTH.min(8 * (close_bytes - at) as u32));
        if branch + ones.count_ones() as usize > count {
            return None;
        }
        let mut opening = load(opens, branch / 8) >> (branch % 8);
        while ones != 0 {
            let closed = 8 * at + ones.trailing_zeros() as usize - branch;
            let opens = opening & 1 == 1;
            let newest = opened;
            opened = opened.wrapping_add(opens.into());
            let node = &mut node_at_height[usize::from(opened.wrapping_sub(closed as u8))];
            *node = select_unpredictable(opens, newest, *node);
            offsets[branch % MAX_ROWS] = nodes[usize::from(*node)];
            (ones, opening, branch) = (ones & (ones - 1), opening >> 1, branch + 1);
        }
    }
    (branch == count).then_some(offsets)
}

impl LeafPage {
    /// The rank after the last leaf.
    #[inline(always)]
    pub(super) fn end(&self) -> u64 {
        self.start + self.len as u64
    }

    #[inline(always)]
    pub(super) fn position(&self, leaf: usize) -> u64 {
        unpack(&self.bytes[self.len * self.branch_bytes..], leaf, self.position_bits)
    }

    /// The branch between `leaf` and the leaf on its left, which may be in another page.
    #[inline(always)]
    pub(super) fn branch(&self, leaf: usize) -> Branch {
        let stored = load(&self.bytes, leaf * self.branch_bytes);
        Branch((stored & mask(8 * self.branch_bytes as u32)) + self.floor)
    }

    /// Asks for all its cache lines at once.
    #[inline(always)]
    pub(super) fn prefetch(&self) {
        (0..self.bytes.len()).step_by(64).for_each(|at| crate::cpu::prefetch(&self.bytes, at));
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.bytes.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(coding: &TreeCoding, leaves: &[u64], between: &[Branch]) -> (Vec<u8>, Encoded) {
        let mut out = vec![0xa5; MAX_PAGE_BYTES];
        let summary = PageEncoder::new(coding).encode(leaves, between, &mut out);
        out.truncate(summary.bytes + SLACK);
        (out, summary)
    }

    #[test]
    fn pages_of_any_depths_and_the_widest_positions_read_back() {
        let coding = TreeCoding::new(1 << POSITION_BITS, &[1; 256], 256);
        let mut random = fastrand::Rng::with_seed(2);
        for round in 0..3000 {
            let len = if round % 3 == 0 { 256 } else { random.usize(1..=256) };
            let (base, spread) = (random.u64(..1 << 43) >> random.u32(..44), random.u32(..44));
            let mut depths: Vec<u64> = (0..len)
                .map(|_| base + (random.u64(..1 << spread) >> random.u32(..=spread * (round % 2))))
                .collect();
            depths[..len * (round as usize % 5) / 4 % (len + 1)].sort_unstable();
            let branch = |&depth| Branch::new(depth, Symbol::from_low_bits(random.u64(..257)));
            let branches: Vec<Branch> = depths.iter().map(branch).collect();
            let leaves: Vec<u64> = (0..len).map(|_| random.u64(..1 << POSITION_BITS)).collect();

            let (bytes, summary) = encoded(&coding, &leaves, &branches[1..]);
            let page = PageDecoder::new(&coding).decode(&bytes, 0, len, branches[0]).unwrap();
            assert!((0..len).map(|leaf| page.position(leaf)).eq(leaves));
            assert!((0..len).map(|leaf| page.branch(leaf)).eq(branches.iter().copied()));
            let least = branches[1..].iter().fold(Branch::UNDEFINED, |all, &next| all.then(next));
            assert_eq!(summary.least, least);
            assert_eq!(summary.deepest, depths[1..].iter().copied().max().unwrap_or(0));
        }
    }

    #[test]
    fn a_changed_page_never_panics() {
        let coding = TreeCoding::new(1000, &[1; 256], 256);
        let mut random = fastrand::Rng::with_seed(3);
        let between: Vec<Branch> = (0..99).map(|_| Branch(random.u64(..99) << 11)).collect();
        let (bytes, _) = encoded(&coding, &[5; 100], &between);
        let decoder = PageDecoder::new(&coding);
        let refused = (0..20_000).filter(|_| {
            let mut bytes = bytes[..bytes.len() - random.usize(..2)].to_vec();
            let at = random.usize(..bytes.len());
            bytes[at] = random.u8(..);
            decoder.decode(&bytes, 0, 100, Branch(0)).is_none()
        });
        assert!(refused.count() > 0);
    }
}
