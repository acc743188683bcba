//! Would writing this file destroy another that the command needs?

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::failure::Failure;

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).map(|it| (it.dev(), it.ino())).ok();
    a == b || identity(a).is_some_and(|file| Some(file) == identity(b))
}

/// Refuses a report of a build that has no folder, or is one of its `inputs`, a file of its `index`, or the `other`
/// report. One in a folder of inputs is among them if it `is_early`: there before they are read.
pub fn check_report(
    (flag, path): (&str, Option<&Path>),
    (inputs, is_early): (&[PathBuf], bool),
    (index, other): (&Path, Option<&Path>),
) -> Result<(), Failure> {
    let is_device = |path: &&Path| path.metadata().is_ok_and(|facts| !facts.is_file());
    let Some(given) = path.filter(|path| !is_device(path)) else { return Ok(()) };
    let (path, index) = (resolved(given), resolved(index));
    if path.parent().is_some_and(|folder| !folder.is_dir() && !index.starts_with(folder)) {
        let message = format!("{flag} {} has no folder; create that first", given.display());
        return Err(std::io::Error::other(message).into());
    }
    let is_input = |input: &PathBuf| match input.to_str() {
        Some("-") => is_same_file(&path, Path::new("/dev/stdin")),
        _ => is_same_file(&path, input) || is_early && path.starts_with(resolved(input)),
    };
    let what = if path.starts_with(&index) {
        // No file of an index has an extension.
        path.extension().is_none().then_some("in the index")
    } else if inputs.iter().any(is_input) {
        Some("among the inputs")
    } else {
        other.is_some_and(|other| is_same_file(&path, &resolved(other))).then_some("the trace")
    };
    let refusal = |what| format!("{flag} {} is {what}; choose another name", given.display());
    what.map_or(Ok(()), |what| Err(Failure::Usage(refusal(what))))
}

/// Without links, as far as it exists.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let whole = |part: &Path| Some(part.canonicalize().ok()?.join(path.strip_prefix(part).ok()?));
    path.ancestors()
        .find_map(whole)
        .map_or_else(|| path.clone(), |whole| whole.components().collect())
}
