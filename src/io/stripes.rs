//! How the bytes of a file are dealt out to one file on each device, a *unit* at a time.

use std::fs::File;
use std::ops::Range;
use std::path::PathBuf;

/// No segment is larger, so none is split between devices.
const UNIT: u64 = if cfg!(test) { 16 << 10 } else { 1 << 20 };

/// What one device holds of a file.
pub(super) struct Share {
    pub(super) file: File,
    /// For messages. It is the folder if the file has no name.
    pub(super) path: PathBuf,
    pub(super) device: u8,
}

/// The layout of a file that lies on this many devices.
#[derive(Clone, Copy)]
pub(super) struct Striping(pub(super) u64);

impl Striping {
    /// The share that holds `offset`, and the offset in there.
    pub(super) fn locate(self, offset: u64) -> (usize, u64) {
        let unit = offset / UNIT;
        ((unit % self.0) as usize, unit / self.0 * UNIT + offset % UNIT)
    }

    /// How many of the file's first `len` bytes lie in `share`.
    pub(super) fn share_len(self, share: usize, len: u64) -> u64 {
        let (rounds, rest) = (len / (UNIT * self.0), len % (UNIT * self.0));
        rounds * UNIT + rest.saturating_sub(share as u64 * UNIT).min(UNIT)
    }

    /// Cuts `len` bytes at `offset` into transfers of at most `most`, each within one share. The
    /// ranges count from `offset`.
    pub(super) fn cut(
        self,
        offset: u64,
        len: usize,
        most: usize,
    ) -> impl Iterator<Item = Range<usize>> {
        let mut start = 0;
        std::iter::from_fn(move || {
            let in_unit = (UNIT - (offset + start as u64) % UNIT) as usize;
            let most = if self.0 == 1 { most } else { most.min(in_unit) };
            let transfer = start..len.min(start + most);
            start = transfer.end;
            (!transfer.is_empty()).then_some(transfer)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn transfers_fill_each_share_from_its_start_to_its_length() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let (striping, len) = (Striping(random.u64(1..5)), random.usize(..200_000));
            let mut filled = vec![0; striping.0 as usize];
            for transfer in striping.cut(0, len, random.usize(1000..50_000)) {
                let (share, offset) = striping.locate(transfer.start as u64);
                assert_eq!(offset, filled[share]);
                filled[share] += transfer.len() as u64;
            }
            let lens = (0..filled.len()).map(|share| striping.share_len(share, len as u64));
            assert!(lens.eq(filled.iter().copied()) && filled.iter().sum::<u64>() == len as u64);
        }
    }
}
