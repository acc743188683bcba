//! Real texts, cut into the documents of a corpus.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use serde_json::json;

use super::{Result, Setup};

/// A document of the dictionary ends with the first entry that passes this length.
pub const ENTRY_BYTES: usize = 1500;
/// Most files of the kernel start with this, after the sign of a comment.
pub const FILE_START: &str = " SPDX-License-Identifier";

/// Writes `text` as JSON Lines. A document ends before a `border` once it has `least` bytes.
pub fn write_documents(path: &Path, mut text: &str, border: &str, least: usize) -> Result<()> {
    let (mut out, mut number) = (BufWriter::new(File::create(path)?), 0);
    while !text.is_empty() {
        let from = text.ceil_char_boundary(least);
        let (document, rest) =
            text.split_at(text[from..].find(border).map_or(text.len(), |at| from + at));
        writeln!(
            out,
            "{}",
            json!({"id": number.to_string(), "source": "bench", "text": document})
        )?;
        (text, number) = (rest, number + 1);
    }
    Ok(out.flush()?)
}

pub fn text_of(setup: &Setup, name: &str) -> Result<String> {
    Ok(String::from_utf8_lossy(&fs::read(setup.real(name)?)?).into_owned())
}
