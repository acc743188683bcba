//! Finds repeated record names in bounded memory.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// The table has room for one name per this many bytes of memory. Its slots take 5 bytes, are at
/// most 7/8 full and round up to a power of two, so it takes under a third of the memory.
const BYTES_PER_NAME: usize = 40;

/// The first names that fit, and the latest one. Names are compared in full, so a repeat may be
/// missed but is never made up.
pub(super) struct SeenNames {
    hasher: RandomState,
    /// Where each name ends in `stored`. Neither ever grows.
    ends: HashTable<u32>,
    /// Each name, followed by its length.
    stored: Vec<u8>,
    /// Set once a name did not fit.
    latest: Option<Vec<u8>>,
}

impl SeenNames {
    pub(super) fn new(memory: usize) -> Self {
        let ends = HashTable::with_capacity(memory / BYTES_PER_NAME);
        let stored = Vec::with_capacity(memory.saturating_sub(ends.allocation_size()));
        Self { hasher: RandomState::default(), ends, stored, latest: None }
    }

    /// Notes `name` and tells whether it was seen before.
    pub(super) fn repeats(&mut self, name: &[u8]) -> bool {
        let Self { hasher, ends, stored, latest } = self;
        let hash = hasher.hash_one(name);
        if ends.find(hash, |&end| name_before(stored, end) == name).is_some() {
            return true;
        }
        let fits = ends.len() < ends.capacity()
            && stored.len() + name.len() + size_of::<u32>() <= stored.capacity();
        if fits && latest.is_none() {
            stored.extend_from_slice(name);
            stored.extend_from_slice(&(name.len() as u32).to_le_bytes());
            let rehash = |&end: &u32| hasher.hash_one(name_before(stored, end));
            ends.insert_unique(hash, stored.len() as u32, rehash);
            return false;
        }
        let repeated = latest.as_deref() == Some(name);
        name.clone_into(latest.get_or_insert_default());
        repeated
    }

    /// How many names are remembered, if that is not all of them.
    pub(super) fn only_first(&self) -> Option<usize> {
        self.latest.is_some().then_some(self.ends.len())
    }
}

fn name_before(stored: &[u8], end: u32) -> &[u8] {
    let (names, length) = stored[..end as usize].split_last_chunk().expect("a length is stored");
    &names[names.len() - u32::from_le_bytes(*length) as usize..]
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
        assert!(seen.stored.capacity() + seen.ends.allocation_size() <= 4096);
        assert!(seen.only_first() > Some(100));
        assert!(seen.repeats(b"read100") && seen.repeats(b"read199999"));
    }
}
