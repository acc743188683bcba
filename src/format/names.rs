//! The names of the files in an index's folder.

pub(crate) const MANIFEST_FILE: &str = "manifest";
pub(crate) const TEXT_FILE: &str = "text";
pub(crate) const BARRIERS_FILE: &str = "barriers";
pub(crate) const RECORDS_FILE: &str = "records";
pub(crate) const TOP_FILE: &str = "top";
pub(crate) const VOCABULARY_FILE: &str = "vocabulary";
pub(crate) const TOKENIZER_FILE: &str = "tokenizer";
/// Holds the state of an unfinished build.
pub(crate) const WORK_FOLDER: &str = "work";

pub(crate) fn leaves_file(part: u64) -> String {
    format!("leaves-{part}")
}

/// Whether a file of this name belongs to an index, beside its manifest.
pub(crate) fn is_index_file(name: &std::ffi::OsStr) -> bool {
    let is_leaves =
        |name: &str| name.strip_prefix("leaves-").is_some_and(|part| part.parse::<u64>().is_ok());
    name.to_str().is_some_and(|name| {
        [TEXT_FILE, BARRIERS_FILE, RECORDS_FILE, TOP_FILE, VOCABULARY_FILE, TOKENIZER_FILE]
            .contains(&name)
            || is_leaves(name)
    })
}
