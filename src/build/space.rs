//! How much disk will the index take, and how much may scratch?

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::Error;
use super::session::Session;
use crate::resources::Size;
use crate::text::Geometry;

/// Scratch bytes for each position, unless the user or the disk says otherwise.
const SCRATCH_PER_POSITION: f64 = 7.0;
const LEAST_SCRATCH: u64 = 16 << 20;

/// The bytes that scratch files may take.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScratchSpace {
    pub(super) bytes: u64,
    /// Whether going beyond them is an error.
    pub(super) strict: bool,
}

/// Fails if the index is sure not to fit. `written` bytes of it are on disk already.
pub(super) fn estimate(
    session: &Session,
    geometry: Geometry,
    written: u64,
) -> Result<ScratchSpace, Error> {
    let (len, work, scratch) = (geometry.len, session.folder.work(), session.scratch_folder());
    // Each leaf has its position and symbol, and a branch of 4 to 16 bits beside the symbol.
    let bits = u64::from(len.ilog2() + 1 + geometry.layout.bits);
    let (least, likely) =
        (len * (bits + 4) / 8, len * (bits + u64::from(geometry.layout.bits) + 14) / 8);
    let needed = likely.saturating_sub(written);
    if let Some(free) = free_bytes(&work).filter(|&free| free < least.saturating_sub(written)) {
        let path = session.folder.root().to_owned();
        return Err(Error::NoSpace { path, needed: Size(needed), free: Size(free) });
    }
    let device = |path: &Path| path.metadata().map(|facts| facts.dev()).ok();
    let shared = if device(&work) == device(&scratch) { needed } else { 0 };
    let room = free_bytes(&scratch).map_or(u64::MAX, |free| free.saturating_sub(shared));
    let usual = ((len as f64 * SCRATCH_PER_POSITION) as u64).max(LEAST_SCRATCH);
    let limit = session.options.scratch_limit.map(|limit| limit.0);
    let wanted = limit.unwrap_or(usual);
    if room < wanted.min(usual) {
        let (place, room) = (scratch.display(), Size(room));
        session.notice(format_args!(
            "warning: {place} has only {room} for scratch; building in more waves"
        ));
    }
    let bytes = wanted.min((room - room / 4).max(len));
    Ok(ScratchSpace { bytes, strict: limit.is_some() })
}

fn free_bytes(folder: &Path) -> Option<u64> {
    let facts = rustix::fs::statvfs(folder).ok().filter(|facts| facts.f_blocks > 0)?;
    Some(facts.f_bavail.saturating_mul(facts.f_frsize))
}
