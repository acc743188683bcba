//! Finds repeated record names in bounded memory.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

/// The first names that fit, and the latest one. Names are compared in full, so a repeat may be
/// missed but is never made up.
pub(super) struct SeenNames {
    hasher: RandomState,
    /// Linear probing. A slot has half a hash above the end of a name in `stored`, or is 0.
    slots: Vec<u64>,
    /// Each name, followed by its length.
    stored: Vec<u8>,
    room: usize,
    count: usize,
    latest: Option<Vec<u8>>,
}

impl SeenNames {
    pub(super) fn new(memory: usize) -> Self {
        let slots = vec![0; (memory / 2 / size_of::<u64>()).max(1)];
        let (room, hasher) = (memory / 2, RandomState::default());
        Self { hasher, slots, stored: Vec::with_capacity(room), room, count: 0, latest: None }
    }

    /// Notes `name` and tells whether it was seen before.
    pub(super) fn repeats(&mut self, name: &[u8]) -> bool {
        let hash = self.hasher.hash_one(name);
        let mut index = ((hash as u32 as u64 * self.slots.len() as u64) >> 32) as usize;
        while let slot @ 1.. = self.slots[index] {
            if slot >> 32 == hash >> 32 && self.name_before(slot as u32 as usize) == name {
                return true;
            }
            index = if index + 1 == self.slots.len() { 0 } else { index + 1 };
        }
        let fits = 2 * (self.count + 1) <= self.slots.len()
            && self.stored.len() + name.len() + size_of::<u32>() <= self.room;
        if fits && self.latest.is_none() {
            self.stored.extend_from_slice(name);
            self.stored.extend_from_slice(&(name.len() as u32).to_le_bytes());
            self.slots[index] = hash >> 32 << 32 | self.stored.len() as u64;
            self.count += 1;
            return false;
        }
        let repeated = self.latest.as_deref() == Some(name);
        name.clone_into(self.latest.get_or_insert_default());
        repeated
    }

    /// How many names are remembered, if that is not all of them.
    pub(super) fn only_first(&self) -> Option<usize> {
        self.latest.is_some().then_some(self.count)
    }

    fn name_before(&self, end: usize) -> &[u8] {
        let (names, length) = self.stored[..end].split_last_chunk().expect("a length is stored");
        &names[names.len() - u32::from_le_bytes(*length) as usize..]
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn agrees_with_a_set_while_names_fit() {
        let (mut seen, mut set) = (SeenNames::new(1 << 20), HashSet::new());
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let name = rng.u32(..15_000).to_string();
            assert_eq!(seen.repeats(name.as_bytes()), !set.insert(name));
        }
        assert_eq!(seen.only_first(), None);
    }

    #[test]
    fn when_full_it_stays_bounded_and_invents_nothing() {
        let mut seen = SeenNames::new(4096);
        assert!((0..200_000).all(|number| !seen.repeats(format!("read{number}").as_bytes())));
        assert!(seen.stored.capacity() + 8 * seen.slots.capacity() <= 4096);
        assert_eq!(seen.only_first(), Some(128));
        assert!(seen.repeats(b"read127") && seen.repeats(b"read199999"));
    }
}
