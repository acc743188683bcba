//! How much disk will the index take, and how much may scratch?

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::Error;
use super::folder::Folder;
use super::session::Session;
use crate::input::Notice;
use crate::resources::Size;
use crate::text::Geometry;

/// Scratch bytes for each position, unless the user or the disk says otherwise.
const SCRATCH_PER_POSITION: f64 = 7.6;
const LEAST_SCRATCH: u64 = 16 << 20;

/// The bytes that scratch files may take.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScratchSpace {
    pub(super) bytes: u64,
    /// Whether going beyond them is an error.
    pub(super) strict: bool,
}

/// Fails if the index is sure not to fit in `folder`.
pub(super) fn estimate(
    session: &Session,
    folder: Option<&Folder>,
    geometry: Geometry,
) -> Result<ScratchSpace, Error> {
    let (len, scratch) = (geometry.len, &session.scratch_folder);
    let device = |path: &Path| path.metadata().map(|facts| facts.dev()).ok();
    let needed = folder.map_or(Ok(0), |folder| rest_of_index(folder, geometry))?;
    let shared =
        if folder.and_then(|folder| device(folder.root())) == device(scratch) { needed } else { 0 };
    let room = free_bytes(scratch).map_or(u64::MAX, |free| free.saturating_sub(shared));
    let usual = ((len as f64 * SCRATCH_PER_POSITION) as u64).max(LEAST_SCRATCH);
    let limit = session.options.scratch_limit.map(|limit| limit.0);
    let wanted = limit.unwrap_or(usual);
    if room < wanted.min(usual) {
        let (place, room) = (scratch.display(), Size(room));
        session.notice(Notice::warning(format_args!(
            "{place} has only {room} for scratch; building in more waves"
        )));
    }
    let bytes = wanted.min((room - room / 4).max(len));
    Ok(ScratchSpace { bytes, strict: limit.is_some() })
}

/// An estimate of what is still to be written.
fn rest_of_index(folder: &Folder, geometry: Geometry) -> Result<u64, Error> {
    let staged = fs::read_dir(folder.stage()).into_iter().flatten().flatten();
    let written = staged.filter_map(|entry| entry.metadata().ok()).map(|facts| facts.len()).sum();
    // Each leaf has its position and symbol, and a branch of 4 to 16 bits beside the symbol.
    let (len, code_bits) = (geometry.len, u64::from(geometry.layout.bits));
    let bits = u64::from(len.ilog2() + 1) + code_bits;
    let [least, likely] =
        [4, code_bits + 14].map(|more| (len * (bits + more) / 8).saturating_sub(written));
    match free_bytes(folder.root()).filter(|&free| free < least) {
        Some(free) => Err(Error::NoSpace {
            path: folder.root().to_owned(),
            needed: Size(likely),
            free: Size(free),
        }),
        None => Ok(likely),
    }
}

fn free_bytes(folder: &Path) -> Option<u64> {
    let facts = rustix::fs::statvfs(folder).ok().filter(|facts| facts.f_blocks > 0)?;
    Some(facts.f_bavail.saturating_mul(facts.f_frsize))
}
