//! Disk space: whether the index will fit, and how much scratch may take.
//!
//! Both are settled as soon as the text's size is known, so that a full disk is reported before the
//! long stages. Scratch holds the parked trees of one wave, so less of it means more waves and
//! passes.

use std::fs;
use std::path::Path;

use super::Error;
use super::folder::Folder;
use super::seeds::seed_files_bytes;
use super::session::Session;
use crate::input::Notice;
use crate::io::file_system;
use crate::resources::Size;
use crate::text::Geometry;

/// Scratch bytes for each position, unless the user or the disk says otherwise. It is tuned, to
/// trade space against passes. As it grows with the text, the number of waves does not. A code
/// that is wider than a byte gets as much for each of its bytes, since its keys are longer.
const SCRATCH_PER_POSITION: f64 = 7.6;
/// The same while pieces are derived, which is best done in one wave. Most texts need less.
const DERIVING_SCRATCH_PER_POSITION: f64 = 11.8;
/// So little space is not worth saving by more waves.
const LEAST_SCRATCH: u64 = 16 << 20;
/// Scratch leaves one part in this many of the free space, as a margin for the estimates.
const FREE_SPACE_MARGIN: u64 = 4;
/// On a disk that is nearly full, waves still get this much for each position. With less, a build
/// would crawl through passes instead of reporting the full disk.
const LEAST_SCRATCH_PER_POSITION: u64 = 1;
/// A low estimate of a leaf's branch in the index, so that no build is refused that would fit.
const LEAST_BRANCH_BITS: u64 = 4;
/// A high estimate of a branch without its symbol, for the space that scratch leaves to the index.
const LIKELY_BRANCH_BITS: u64 = 14;
/// What a branch takes beside its symbol and its LCP, which long copies make as wide as a position.
const BRANCH_OVERHEAD_BITS: u64 = 4;

/// The bytes that scratch files may take.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScratchSpace {
    pub(super) bytes: u64,
    /// For the sorted seeds and the pieces that are derived from them.
    pub(super) deriving_bytes: u64,
    /// What even a large index leaves free on its device, where the sorted seeds lie too.
    pub(super) beside_index: u64,
    /// Whether going beyond the scratch is an error.
    pub(super) strict: bool,
}

/// Estimates of the bytes of the index that are still to be written.
#[derive(Clone, Copy, Default)]
struct RestOfIndex {
    likely: u64,
    most: u64,
}

/// Chooses the space for scratch. Fails if the index is sure not to fit in `folder`.
pub(super) fn estimate(
    session: &Session,
    folder: Option<&Folder>,
    geometry: Geometry,
) -> Result<ScratchSpace, Error> {
    let len = geometry.len;
    let index =
        folder.map_or(Ok(RestOfIndex::default()), |folder| rest_of_index(folder, geometry))?;
    // Seeds are scratch, so the space that an earlier run's have taken is counted in.
    let seeds = folder.map_or(0, seed_files_bytes);
    let free = folder.and_then(|folder| free_bytes(folder.root()));
    let beside = |index_bytes: u64| {
        free.map_or(u64::MAX, |free| free.saturating_add(seeds).saturating_sub(index_bytes))
    };
    // Each stripe is as large as the others, so the fullest file system decides.
    let stripes = session.disk.options().devices.scratch();
    let room_for_all = |stripe: &Path| {
        let own = file_system(stripe);
        let holds_index = folder.and_then(|folder| file_system(folder.root())) == own;
        let free =
            if holds_index { beside(index.likely) } else { free_bytes(stripe).unwrap_or(u64::MAX) };
        let sharing = stripes.iter().filter(|other| file_system(&other.folder) == own).count();
        (free / sharing.max(1) as u64).saturating_mul(stripes.len() as u64)
    };
    let rooms = stripes.iter().map(|stripe| (room_for_all(&stripe.folder), &stripe.folder));
    let (room, scratch) = rooms.min().expect("there is a folder for scratch");
    let code_bytes = (f64::from(geometry.layout.bits) / 8.0).max(1.0);
    let usual = ((len as f64 * code_bytes * SCRATCH_PER_POSITION) as u64).max(LEAST_SCRATCH);
    let limit = session.options.scratch_limit.map(|limit| limit.0);
    let wanted = limit.unwrap_or(usual);
    if room < wanted.min(usual) {
        let (place, room) = (scratch.display(), Size(room));
        session.notice(Notice::warning(format_args!(
            "{place} has only {room} for scratch; building in more waves"
        )));
    }
    let available = (room - room / FREE_SPACE_MARGIN).max(len * LEAST_SCRATCH_PER_POSITION);
    let deriving = ((len as f64 * DERIVING_SCRATCH_PER_POSITION) as u64).max(LEAST_SCRATCH);
    let deriving_bytes = limit.unwrap_or(deriving).min(available);

    Ok(ScratchSpace {
        bytes: wanted.min(available),
        deriving_bytes,
        beside_index: beside(index.most),
        strict: limit.is_some(),
    })
}

/// Whether a text of `len` positions gets less scratch than it would without a limit.
pub(super) fn is_limited(session: &Session, len: u64) -> bool {
    let usual = len as f64 * SCRATCH_PER_POSITION;
    session.options.scratch_limit.is_some_and(|limit| (limit.0 as f64) < usual)
}

/// Fails if the rest of the index cannot fit.
fn rest_of_index(folder: &Folder, geometry: Geometry) -> Result<RestOfIndex, Error> {
    let staged = fs::read_dir(folder.staging()).into_iter().flatten().flatten();
    let written: u64 =
        staged.filter_map(|entry| entry.metadata().ok()).map(|metadata| metadata.len()).sum();
    // Each position has a code in the text, and a leaf with its position and its branch.
    let (len, code_bits) = (geometry.len, u64::from(geometry.layout.bits));
    let position_bits = u64::from(len.ilog2() + 1);
    let unwritten = |branch_bits: u64| {
        (len * (code_bits + position_bits + branch_bits) / 8).saturating_sub(written)
    };
    let (least, likely) = (unwritten(LEAST_BRANCH_BITS), unwritten(code_bits + LIKELY_BRANCH_BITS));
    match free_bytes(folder.root()).filter(|&free| free < least) {
        Some(free) => Err(Error::NoSpace {
            path: folder.root().to_owned(),
            needed: Size(likely),
            free: Size(free),
        }),
        None => {
            let most = unwritten(code_bits + position_bits + BRANCH_OVERHEAD_BITS);
            Ok(RestOfIndex { likely, most })
        }
    }
}

fn free_bytes(folder: &Path) -> Option<u64> {
    let metadata = rustix::fs::statvfs(folder).ok().filter(|metadata| metadata.f_blocks > 0)?;
    Some(metadata.f_bavail.saturating_mul(metadata.f_frsize))
}
