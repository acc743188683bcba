//! Reads the manifest, and tells what a folder is if it has none that can be used.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use super::error::{Error, Result};
use crate::format::{
    BARRIERS_FILE, FORMAT_VERSION, MAGIC, MANIFEST_FILE, MAX_MANIFEST_BYTES, Manifest,
    ManifestHeader, TEXT_FILE, TOKENS_VERSION, TOP_FILE, WORK_FOLDER,
};

/// Reads the manifest of the index in `folder`. Returns its length too.
pub(super) fn read_manifest(folder: &Path) -> Result<(Manifest, u64)> {
    let path = folder.join(MANIFEST_FILE);
    let mut bytes = Vec::new();
    match fs::metadata(&path) {
        Ok(metadata) if metadata.is_file() => File::open(&path)
            .and_then(|file| file.take(MAX_MANIFEST_BYTES).read_to_end(&mut bytes))
            .map_err(Error::io(&path))?,
        Err(error) if !is_absent(&error) => return Err(Error::io(&path)(error)),
        _ => return Err(without_manifest(folder, "it is missing")),
    };
    let (version, body) = checked_body(folder, &bytes)?;
    let manifest: Manifest =
        serde_json::from_slice(body).map_err(|error| Error::damaged(&path, error.to_string()))?;
    if !manifest.is_consistent() || manifest.version() != version {
        return Err(Error::damaged(&path, "its values contradict each other"));
    }
    Ok((manifest, bytes.len() as u64))
}

/// The version and the body of a manifest. The checksum is checked before the version, so that damage is never
/// taken for a newer format.
fn checked_body<'a>(folder: &Path, bytes: &'a [u8]) -> Result<(u32, &'a [u8])> {
    let path = folder.join(MANIFEST_FILE);
    let is_ours = bytes.iter().zip(MAGIC).all(|(found, magic)| found == magic);
    if !is_ours || bytes.is_empty() && !has_our_files(folder) {
        return Err(without_manifest(folder, "it does not start as a manifest does"));
    }
    let found = bytes.len() as u64;
    let Some((header, body)) = ManifestHeader::split(bytes) else {
        return Err(Error::Truncated { path, expected: ManifestHeader::BYTES as u64, found });
    };
    let expected = ManifestHeader::BYTES as u64 + u64::from(header.body_bytes);
    if !header.is_intact {
        // If the body is whole, it is the length that is wrong.
        let is_truncated = found < expected && serde_json::from_slice::<Manifest>(body).is_err();
        return Err(match is_truncated {
            true => Error::Truncated { path, expected, found },
            false => Error::damaged(&path, "it fails its checksum"),
        });
    }
    match header.version {
        FORMAT_VERSION | TOKENS_VERSION if found == expected => Ok((header.version, body)),
        ..=TOKENS_VERSION => Err(Error::damaged(&path, "its header is not valid")),
        found => Err(Error::Newer { path: folder.to_owned(), found, supported: TOKENS_VERSION }),
    }
}

pub(super) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// A member of a collection may have the name of a build's work folder.
fn is_work(folder: &Path) -> bool {
    folder.is_dir() && !folder.join(MANIFEST_FILE).exists() && !folder.join(WORK_FOLDER).exists()
}

fn has_our_files(folder: &Path) -> bool {
    [TEXT_FILE, BARRIERS_FILE, TOP_FILE].iter().all(|name| folder.join(name).is_file())
}

/// Tells from what else is there why `folder` has no manifest of ours.
fn without_manifest(folder: &Path, problem: &str) -> Error {
    let manifest = folder.join(MANIFEST_FILE);
    if !folder.exists() {
        Error::Missing(folder.to_owned())
    } else if is_work(&folder.join(WORK_FOLDER)) && !manifest.exists() {
        Error::Unfinished(folder.to_owned())
    } else if has_our_files(folder) {
        Error::damaged(&manifest, problem)
    } else {
        Error::Foreign(folder.to_owned())
    }
}
