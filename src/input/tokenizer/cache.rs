//! Remembers the tokens of recent segments, in a fixed amount of memory.
//!
//! An entry holds its text and its ids in place, so a hit on a word reads one cache line.

use std::ops::Range;

const WORD_BYTES: usize = size_of::<u128>();
/// An odd number whose bits look random: the fractional part of the golden ratio.
const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

/// Holds segments of fewer than `16 * WORDS` bytes and at most `4 * WORDS` tokens.
struct Table<const WORDS: usize> {
    /// Each has two entries, the one used last first. An entry is a key, which is a segment's bytes
    /// with its length in the last byte, and then each id plus one. Both are padded with zeros.
    sets: Vec<[[[u128; WORDS]; 2]; 2]>,
}

impl<const WORDS: usize> Table<WORDS> {
    const LONGEST: usize = WORDS * WORD_BYTES - 1;

    fn new(bytes: usize) -> Self {
        Self { sets: vec![[[[0; WORDS]; 2]; 2]; bytes / (4 * WORDS * WORD_BYTES)] }
    }

    /// The key of a `segment` of `text` that is not empty, and its set.
    #[inline]
    fn locate(&self, text: &[u8], segment: &Range<usize>) -> ([u128; WORDS], usize) {
        let mut key = [0; WORDS];
        match text[segment.start..].first_chunk() {
            // One load and a mask are far quicker than a copy of varying length.
            Some(&bytes) if WORDS == 1 => {
                key[0] = u128::from_le_bytes(bytes) & ((1 << (8 * segment.len())) - 1);
            }
            _ => {
                let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut key);
                bytes[..segment.len()].copy_from_slice(&text[segment.clone()]);
                key = key.map(u128::from_le);
            }
        }
        key[WORDS - 1] |= (segment.len() as u128) << (u128::BITS - u8::BITS);
        let mix = |hash: u64, half: u64| (hash.rotate_left(29) ^ half).wrapping_mul(MULTIPLIER);
        let hash =
            key.iter().fold(0, |hash, &word| mix(mix(hash, word as u64), (word >> 64) as u64));
        (key, ((u128::from(hash) * self.sets.len() as u128) >> u64::BITS) as usize)
    }

    #[inline]
    fn get(&mut self, text: &[u8], segment: &Range<usize>, out: &mut Vec<u32>) -> bool {
        let (key, set) = self.locate(text, segment);
        let Some(set) = self.sets.get_mut(set) else { return false };
        if set[0][0] != key {
            if set[1][0] != key {
                return false;
            }
            set.swap(0, 1);
        }
        let ids: &[u32] = bytemuck::cast_slice(&set[0][1]);
        // Copying all and dropping the padding spares a branch that could not be predicted.
        let length = out.len() + ids.iter().filter(|&&id| id != 0).count();
        out.extend(ids.iter().map(|id| id.wrapping_sub(1)));
        out.truncate(length);
        true
    }

    /// Returns `false` if it does not fit.
    fn put(&mut self, text: &[u8], segment: &Range<usize>, ids: &[u32]) -> bool {
        let mut value = [0; WORDS];
        let slots: &mut [u32] = bytemuck::cast_slice_mut(&mut value);
        if segment.len() > Self::LONGEST || ids.len() > slots.len() || ids.contains(&u32::MAX) {
            return false;
        }
        slots.iter_mut().zip(ids).for_each(|(slot, id)| *slot = id + 1);
        let (key, set) = self.locate(text, segment);
        // It takes the first place only once it is used again, as most new segments never are.
        self.sets.get_mut(set).map(|set| set[1] = [key, value]).is_some()
    }
}

pub(super) struct SegmentCache {
    short: Table<1>,
    long: Table<4>,
}

impl SegmentCache {
    pub(super) fn new(bytes: usize) -> Self {
        // Far fewer segments are long.
        Self { short: Table::new(bytes / 4 * 3), long: Table::new(bytes / 4) }
    }

    /// Appends the ids of a `segment` of `text`, if they are known.
    #[inline]
    pub(super) fn get(&mut self, text: &[u8], segment: &Range<usize>, out: &mut Vec<u32>) -> bool {
        (segment.len() <= Table::<1>::LONGEST && self.short.get(text, segment, out))
            || (segment.len() <= Table::<4>::LONGEST && self.long.get(text, segment, out))
    }

    pub(super) fn put(&mut self, text: &[u8], segment: &Range<usize>, ids: &[u32]) {
        if !self.short.put(text, segment, ids) {
            self.long.put(text, segment, ids);
        }
    }
}
