//! What is on disk?

mod bits;
mod coding;
mod directory;
mod error;
mod leaf_page;
mod levels;
mod manifest;
mod record_file;
mod sheaf;

pub(crate) use coding::TreeCoding;
pub use error::{Error, Result};
pub use manifest::FORMAT_VERSION;
pub(crate) use manifest::{
    BARRIERS_FILE, MANIFEST_DRAFT_FILE, MANIFEST_FILE, Manifest, RECORDS_FILE, TEXT_FILE, TOP_FILE,
    WORK_FOLDER, leaves_file,
};
pub(crate) use record_file::{RecordsRoot, RecordsWriter};
pub(crate) use sheaf::{Sheaf, SheafEncoder, TopWriter, TreeRoot};
