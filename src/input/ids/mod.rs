//! Files of token ids: bare integers, NumPy's arrays and Megatron's datasets.
//!
//! All are one run of numbers (`number`), and differ in what says where a record ends: a separator,
//! the shape in a header (`npy`), or a second file (`megatron`). `stream` parses them all.

pub(super) mod megatron;
pub(super) mod npy;
mod number;
mod stream;

use std::path::Path;

pub(super) use number::{IdDecoder, IdType, check_id, parse_id};
pub(super) use stream::IdStream;

use super::detect::extension;
use super::options::Format;

/// The format of a file of ids that can be told from its name or its `head`. Only one that
/// `is_on_disk` can have a second file beside it.
pub(super) fn recognise(path: &Path, head: &[u8], is_on_disk: bool) -> Option<Format> {
    if head.starts_with(npy::MARK) || extension(path).as_deref() == Some("npy") {
        return Some(Format::Npy);
    }
    let is_megatron =
        head.starts_with(megatron::MARK) || is_on_disk && megatron::index_beside(path).is_some();
    is_megatron.then_some(Format::Megatron)
}

/// Whether the file is an array, or a half of a Megatron dataset.
pub(super) fn is_named_as_ids(path: &Path) -> bool {
    extension(path).as_deref() == Some("npy")
        || megatron::index_beside(path).is_some()
        || megatron::data_beside(path).is_some()
}
