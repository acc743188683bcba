//! A page of up to 256 leaves: a run of ERA's arrays L (positions) and B (branches).
//!
//! Several branches belong to one node and so share its depth. A page therefore stores the shape of
//! its part of the tree as bits, and one depth for each node. Each branch closes some nodes (a zero
//! in `closes` for each, and then a one), and then either opens a node or belongs to the deepest
//! open one. For `banana`:
//!
//! ```text
//! positions   6   5   3   1   0     4   2
//! depths        0   1   3   0     0   2
//! closes        1   1   1   001   1   1
//! opens         1   1   1   0     0   1      nodes: 0, 1, 3, 2
//! ```
//!
//! Most depths are close to the page's least and take a narrow width. The others are *escapes*:
//! they are marked there by all ones, and follow at a wide width.
//!
//! A page of tokens has other [symbols](super::token_symbols), and a [`PositionFrame`].

use std::hint::select_unpredictable;

use super::bits::{self, SLACK, load, mask, packed_bytes, store, unpack, unpack_all, width_of};
use super::coding::{SymbolTable, TreeCoding};
use super::table::MAX_ROWS;
use super::token_symbols::TokenSymbols;
use crate::cpu::set_bits;
use crate::units::{Branch, POSITION_BITS, Symbol};

/// No page is longer, slack included.
pub(crate) const MAX_LEAF_PAGE_BYTES: usize = 4096;
/// Six for the base, and one for each other field.
pub(super) const HEADER_BYTES: usize = 11;
const BASE_BITS: u32 = 48;

pub(super) struct LeafPageHeader {
    /// The least depth of a node; the others are stored as offsets from it.
    pub(super) base: u64,
    pub(super) nodes: usize,
    /// Nodes whose offset does not fit the narrow width.
    pub(super) escapes: usize,
    pub(super) narrow_width: u32,
    pub(super) wide_width: u32,
    /// For bytes the width of their codes, and for tokens the number of literals.
    pub(super) symbols: u32,
}

impl LeafPageHeader {
    #[inline(always)]
    pub(super) fn write(&self, out: &mut [u8]) {
        store(
            out,
            0,
            self.base | (self.nodes as u64) << BASE_BITS | (self.escapes as u64) << (BASE_BITS + 8),
        );
        let widths = [self.narrow_width, self.wide_width, self.symbols];
        out[8..HEADER_BYTES].copy_from_slice(&widths.map(|width| width as u8));
    }

    #[inline(always)]
    fn read(bytes: &[u8; HEADER_BYTES]) -> Option<Self> {
        let [.., nodes, escapes, narrow_width, wide_width, symbols] = *bytes;
        let header = Self {
            base: load(bytes, 0) & mask(BASE_BITS),
            nodes: nodes.into(),
            escapes: escapes.into(),
            narrow_width: narrow_width.into(),
            wide_width: wide_width.into(),
            symbols: symbols.into(),
        };
        let fits = width_of(header.base).max(header.wide_width) <= POSITION_BITS
            && header.narrow_width <= header.wide_width;
        fits.then_some(header)
    }
}

/// A page's positions are stored as offsets from `least`, of `bits` bits. A long n-gram often has all
/// its copies in a few neighbouring documents, so in a page of tokens that saves some bits.
#[derive(Clone, Copy, Debug)]
pub(super) struct PositionFrame {
    pub(super) least: u64,
    pub(super) bits: u32,
}

impl PositionFrame {
    pub(super) const BYTES: usize = 7;

    #[inline(always)]
    pub(super) fn write(self, out: &mut [u8]) {
        store(out, 0, self.least | u64::from(self.bits) << BASE_BITS);
    }

    /// `bytes` end in slack.
    #[inline(always)]
    fn read(bytes: &[u8]) -> Option<Self> {
        let word = u64::from_le_bytes(*bytes.first_chunk()?);
        let frame =
            Self { least: word & mask(BASE_BITS), bits: ((word >> BASE_BITS) as u8).into() };
        (frame.bits <= POSITION_BITS).then_some(frame)
    }
}

/// A bit for each of up to 64 `values` that is `bound` or more.
#[inline(always)]
pub(super) fn at_least(values: &[u64], bound: u64) -> u64 {
    let bit = |(index, &value): (usize, &u64)| u64::from(value >= bound) << index;
    values.iter().enumerate().map(bit).fold(0, |all, bit| all | bit)
}

/// The narrow value that sends a reader to the wide ones. Equal widths need none.
#[inline(always)]
pub(super) fn escape(narrow_width: u32, wide_width: u32) -> u64 {
    if narrow_width == wide_width { u64::MAX } else { mask(narrow_width) }
}

/// A decoded page. It stays almost as small as on disk, because memory touched for the first time
/// costs more than decoding does.
#[derive(Debug)]
pub(crate) struct LeafPage {
    /// The rank of the first leaf.
    pub(crate) start: u64,
    pub(crate) len: usize,
    frame: PositionFrame,
    symbol_bits: u32,
    /// The packed branch before each leaf less `floor`, in `branch_bytes` each; then the positions.
    bytes: Box<[u8]>,
    branch_bytes: usize,
    floor: u64,
}

/// Up to a page of leaves as plain arrays, for a pass that reads every leaf.
pub(crate) struct LeafArrays {
    /// The rank of the first leaf.
    pub(crate) start: u64,
    pub(crate) len: usize,
    pub(crate) positions: [u64; MAX_ROWS],
    /// The branch before each leaf.
    pub(crate) branches: [Branch; MAX_ROWS],
}

impl Default for LeafArrays {
    fn default() -> Self {
        Self { start: 0, len: 0, positions: [0; _], branches: [Branch::UNDEFINED; _] }
    }
}

/// The packed arrays of a page. Each runs on to the end of its bytes.
struct Sections<'a> {
    header: LeafPageHeader,
    /// The branches between its leaves.
    between: usize,
    frame: PositionFrame,
    positions: &'a [u8],
    symbols: &'a [u8],
    narrow: &'a [u8],
    wide: &'a [u8],
    opens: &'a [u8],
    closes: &'a [u8],
}

/// Decodes the leaf pages of one tree.
pub(crate) struct LeafPageDecoder {
    position_bits: u32,
    symbol_bits: u32,
    /// `None` for tokens.
    ordinal_of: Option<Box<SymbolTable>>,
}

impl LeafPageDecoder {
    pub(crate) fn new(coding: &TreeCoding) -> Self {
        let ordinal_of = coding.token_bits.is_none().then(|| Box::new(coding.ordinals()));
        Self { position_bits: coding.position_bits, symbol_bits: coding.symbol_bits(), ordinal_of }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.ordinal_of.as_deref().map_or(0, size_of_val)
    }

    #[inline(always)]
    fn token_symbols(&self, header: &LeafPageHeader, branches: usize) -> TokenSymbols {
        TokenSymbols { branches, literals: header.symbols as usize, token_bits: self.symbol_bits }
    }

    /// The depth of each branch less the base, and the ordinal of its symbol.
    #[inline(always)]
    fn offsets_and_ordinals(&self, page: &Sections) -> Option<[[u64; MAX_ROWS]; 2]> {
        let nodes = node_offsets(&page.header, page.narrow, page.wide)?;
        let mut ordinals = [0; MAX_ROWS];
        match &self.ordinal_of {
            Some(ordinal_of) => {
                let codes = &mut ordinals[..page.between];
                unpack_all(page.symbols, page.header.symbols, codes);
                for code in codes {
                    *code = ordinal_of[*code as usize % ordinal_of.len()].into();
                }
            }
            None => self
                .token_symbols(&page.header, page.between)
                .decode(page.symbols, &mut ordinals)?,
        }
        Some([replay_shape(page.opens, page.closes, page.between, &nodes)?, ordinals])
    }

    #[inline(always)]
    fn sections<'a>(&self, bytes: &'a [u8], len: usize) -> Option<Sections<'a>> {
        let (header, mut rest) = bytes.split_first_chunk()?;
        let header = LeafPageHeader::read(header)?;
        let between = len.checked_sub(1).filter(|&between| between < MAX_ROWS)?;
        let frame = match self.ordinal_of {
            Some(_) => PositionFrame { least: 0, bits: self.position_bits },
            None => PositionFrame::read(rest).inspect(|_| rest = &rest[PositionFrame::BYTES..])?,
        };
        let mut section = |count, width| {
            let section = rest;
            rest = rest.get(packed_bytes(count, width)..).filter(|rest| rest.len() >= SLACK)?;
            Some(section)
        };
        let positions = section(len, frame.bits)?;
        let symbols = match self.ordinal_of {
            Some(_) if header.symbols > Symbol::BYTE_BITS => return None,
            Some(_) => section(between, header.symbols)?,
            None => section(self.token_symbols(&header, between).bytes(), u8::BITS)?,
        };
        let narrow = section(header.nodes, header.narrow_width)?;
        let wide = section(header.escapes, header.wide_width)?;
        let opens = section(between, 1)?;
        Some(Sections {
            header,
            between,
            frame,
            positions,
            symbols,
            narrow,
            wide,
            opens,
            closes: rest,
        })
    }

    /// Like [`Self::decode`], into `out`, which has the page's length. Without the branch `before`,
    /// only the positions are decoded.
    #[inline(always)]
    pub(crate) fn unpack(
        &self,
        bytes: &[u8],
        before: Option<Branch>,
        out: &mut LeafArrays,
    ) -> Option<()> {
        let page = self.sections(bytes, out.len)?;
        let positions = &mut out.positions[..out.len];
        unpack_all(page.positions, page.frame.bits, positions);
        positions.iter_mut().for_each(|position| *position += page.frame.least);
        let Some(before) = before else { return Some(()) };
        let [offsets, ordinals] = &self.offsets_and_ordinals(&page)?;
        out.branches[0] = before;
        for ((branch, offset), &ordinal) in
            out.branches[1..out.len].iter_mut().zip(offsets).zip(ordinals)
        {
            *branch = Branch::new(page.header.base + offset, Symbol::from_low_bits(ordinal));
        }

        Some(())
    }

    /// The page of `len` leaves from rank `start`, which follow the branch `before`.
    /// `bytes` ends in slack. `None` if it is no such page.
    #[inline(always)]
    pub(crate) fn decode(
        &self,
        bytes: &[u8],
        start: u64,
        len: usize,
        before: Branch,
    ) -> Option<LeafPage> {
        let page = self.sections(bytes, len)?;
        let ([offsets, ordinals], symbol_bits) =
            (&self.offsets_and_ordinals(&page)?, self.symbol_bits);
        let Sections { header, between, frame, positions, .. } = page;

        // Each branch takes as few whole bytes as the range from `floor` to `ceiling` needs.
        let floor = header.base.min(before.depth()) << symbol_bits;
        let ceiling = (header.base + mask(header.wide_width)).max(before.depth());
        let branch_bytes = packed_bytes(1, width_of(((ceiling + 1) << symbol_bits) - 1 - floor));
        let position_bytes = packed_bytes(len, frame.bits) + SLACK;
        let mut bytes = vec![0; len * branch_bytes + position_bytes].into_boxed_slice();
        store(&mut bytes, 0, before.packed(symbol_bits) - floor);
        let lift = (header.base << symbol_bits) - floor;
        for (index, (offset, ordinal)) in offsets[..between].iter().zip(ordinals).enumerate() {
            let branch = offset << symbol_bits | ordinal;

            store(&mut bytes, (index + 1) * branch_bytes, branch + lift);
        }
        bytes[len * branch_bytes..].copy_from_slice(&positions[..position_bytes]);

        (branch_bytes < 8).then_some(LeafPage {
            start,
            len,
            frame,
            symbol_bits,
            bytes,
            branch_bytes,
            floor,
        })
    }
}

/// Each node's depth less the base, in the order of opening.
#[inline(always)]
fn node_offsets(header: &LeafPageHeader, narrow: &[u8], wide: &[u8]) -> Option<[u64; MAX_ROWS]> {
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
///
/// Nothing is popped: the stack's height at a branch is the nodes opened so far less the zeros of
/// `closes` before the branch's one.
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
    pub(crate) fn end(&self) -> u64 {
        self.start + self.len as u64
    }

    #[inline(always)]
    pub(crate) fn position(&self, leaf: usize) -> u64 {
        self.frame.least
            + unpack(&self.bytes[self.len * self.branch_bytes..], leaf, self.frame.bits)
    }

    /// The branch between `leaf` and the leaf on its left, which may be in another page.
    #[inline(always)]
    pub(crate) fn branch(&self, leaf: usize) -> Branch {
        let stored = load(&self.bytes, leaf * self.branch_bytes);
        Branch::unpacked(
            (stored & mask(8 * self.branch_bytes as u32)) + self.floor,
            self.symbol_bits,
        )
    }

    /// Asks for all its cache lines at once.
    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        (0..self.bytes.len()).step_by(64).for_each(|at| crate::cpu::prefetch(&self.bytes, at));
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.bytes.len()
    }
}
