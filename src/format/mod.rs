//! The structures that an index holds on disk.

pub(crate) mod write;

pub(crate) use crate::index::{
    BARRIERS_FILE, MAGIC, MANIFEST_FILE, Manifest, RECORDS_FILE, RecordsRoot, TEXT_FILE, TOP_FILE,
    TreeCoding, TreeRoot, WORK_FOLDER, is_index_file, leaves_file,
};
