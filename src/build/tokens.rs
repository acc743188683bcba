//! What a build does only for tokens: it gathers their vocabulary, and packs them by that.

use super::Error;
use crate::format::TreeCoding;
use crate::input::InputError;
use crate::spill::{ExternalSorter, ScratchFolder};
use crate::text::{Barrier, PageLayout, Vocabulary};
use crate::units::Symbol;

/// A block of tokens has about this many. It is packed from 64 KiB of the spool, as the largest
/// block of bytes is.
pub(super) const BLOCK_TOKENS: usize = 1 << 14;
/// Large ids that were seen lately, in 256 KiB. Most repetitions are thus not sorted.
const RECENT_IDS: usize = 1 << 16;
/// The memory in which large ids are sorted. It fits the margin of the least budget.
const SORTER_BYTES: usize = 512 << 10;

/// Finds the distinct ids among those that stream by.
pub(super) struct VocabularyBuilder {
    /// A bit for each small id.
    bitmap: Vec<u64>,
    /// A direct-mapped cache of large ids. 0 is no large id.
    recent: Vec<u32>,
    large: ExternalSorter<u32>,
}

impl VocabularyBuilder {
    pub(super) fn new(scratch: &ScratchFolder) -> Self {
        Self {
            bitmap: vec![0; Vocabulary::SMALL_IDS as usize / 64],
            recent: vec![0; RECENT_IDS],
            large: ExternalSorter::new(scratch, SORTER_BYTES),
        }
    }

    pub(super) fn add(&mut self, ids: &[u32]) -> Result<(), InputError> {
        for &id in ids {
            if let Some(word) = self.bitmap.get_mut(id as usize / 64) {
                *word |= 1 << (id % 64);
                continue;
            }
            // Fibonacci hashing.
            let slot = id.wrapping_mul(0x9e37_79b1) >> (32 - RECENT_IDS.ilog2());
            if std::mem::replace(&mut self.recent[slot as usize], id) != id {
                self.large.push(id)?;
            }
        }
        Ok(())
    }

    /// Fails if the ids are too many, or a text of `len` positions is too long for their codes.
    pub(super) fn finish(mut self, len: u64) -> Result<Vocabulary, Error> {
        self.bitmap
            .truncate(self.bitmap.iter().rposition(|&word| word != 0).map_or(0, |at| at + 1));
        let mut distinct: u64 = self.bitmap.iter().map(|word| u64::from(word.count_ones())).sum();
        // Room that is never touched takes no memory, and the list need not be copied to grow.
        let (mut list, mut last) = (Vec::with_capacity(Vocabulary::MOST_TOKENS as usize), None);
        for id in self.large.finish().map_err(InputError::from)? {
            let id = id.map_err(InputError::from)?;
            if last.replace(id) != Some(id) {
                distinct += 1;
                list.extend((list.len() < list.capacity()).then_some(id));
            }
        }
        if distinct > Vocabulary::MOST_TOKENS.into() {
            return Err(Error::TooManyTokens { distinct, limit: Vocabulary::MOST_TOKENS.into() });
        }
        let limit = TreeCoding::most_token_positions(Vocabulary::code_bits(distinct as u32));
        if len > limit {
            return Err(Error::TooLongForVocabulary { distinct, limit });
        }
        Ok(Vocabulary::new(self.bitmap, list).expect("the ids are sorted"))
    }
}

/// Packs `ids` into `page`, and appends its terminators to `barriers`. Where bit `i` of
/// `terminators` is set, `ids[i]` is ignored and stands for one.
pub(super) fn fill_page(
    vocabulary: &Vocabulary,
    layout: PageLayout,
    ids: &[[u8; 4]],
    terminators: &[u8],
    page: &mut [u8],
    barriers: &mut Vec<Barrier>,
) {
    let code = |(offset, id): (usize, &[u8; 4])| {
        if terminators[offset / 8] >> (offset % 8) & 1 == 1 {
            barriers.push(Barrier::new(offset..offset + 1, Symbol::TERMINATOR));
            return 0;
        }
        vocabulary.symbol(u32::from_le_bytes(*id)).ordinal().into()
    };
    crate::cpu::with_vectors(
        #[inline(always)]
        || layout.pack(ids.iter().enumerate().map(code), page),
    );
}
