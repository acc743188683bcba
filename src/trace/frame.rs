//! The outer layer of a trace file: a signature, then checksummed frames of whole records.

pub(super) const MAGIC: [u8; 8] = *b"ERATRACE";
/// Each version has more codes or kinds of record than the one before, and is otherwise the same.
pub(super) const VERSION: u32 = 3;
pub(super) const HEADER_BYTES: usize = 8;

/// What goes before `payload`, unless it is too long for a frame.
///
/// The length comes twice, so that a damaged one cannot pass for a file that was cut off.
pub(super) fn header(payload: &[u8]) -> Option<[u8; HEADER_BYTES]> {
    let length = u16::try_from(payload.len()).ok()?;
    let lengths = u64::from(length) | u64::from(!length) << 16;
    Some((lengths | u64::from(crc32fast::hash(payload)) << 32).to_le_bytes())
}

/// The length of the payload after `header`, unless its two copies disagree.
pub(super) fn payload_length(header: [u8; HEADER_BYTES]) -> Option<usize> {
    let word = u64::from_le_bytes(header);
    (word as u16 == !(word >> 16) as u16).then_some(usize::from(word as u16))
}
