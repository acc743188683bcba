//! Guards against writing a file that would destroy another that the command needs.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::failure::Failure;

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).map(|it| (it.dev(), it.ino())).ok();
    a == b || identity(a).is_some_and(|file| Some(file) == identity(b))
}

/// The files of a build that its trace and its stats must not replace.
pub struct ProtectedFiles<'a> {
    pub inputs: &'a [PathBuf],
    pub index: &'a Path,
    pub trace: Option<&'a Path>,
}

impl ProtectedFiles<'_> {
    /// Refuses the path that is `given` to `flag` if it is one of these files, or has no folder.
    ///
    /// A file inside a folder of inputs is itself an input if it `exists_before_reading`.
    pub fn check(
        &self,
        flag: &str,
        given: &Path,
        exists_before_reading: bool,
    ) -> Result<(), Failure> {
        if given.metadata().is_ok_and(|facts| !facts.is_file()) {
            return Ok(());
        }
        let (path, index) = (resolved(given), resolved(self.index));
        if path.parent().is_some_and(|folder| !folder.is_dir() && !index.starts_with(folder)) {
            let message = format!("{flag} {} has no folder; create that first", given.display());
            return Err(std::io::Error::other(message).into());
        }
        let is_input = |input: &PathBuf| match input.to_str() {
            Some("-") => is_same_file(&path, Path::new("/dev/stdin")),
            _ => {
                is_same_file(&path, input)
                    || path.exists() && has_link_to(input, &path)
                    || exists_before_reading && path.starts_with(resolved(input))
            }
        };
        let what = if path.starts_with(&index) {
            // No file of an index has an extension.
            path.extension().is_none().then_some("in the index")
        } else if self.inputs.iter().any(is_input) {
            Some("among the inputs")
        } else {
            self.trace
                .is_some_and(|trace| is_same_file(&path, &resolved(trace)))
                .then_some("the trace")
        };
        let refusal = |what| format!("{flag} {} is {what}; choose another name", given.display());
        what.map_or(Ok(()), |what| Err(Failure::Usage(refusal(what))))
    }
}

/// Whether a symbolic link under `folder` leads to `file`.
fn has_link_to(folder: &Path, file: &Path) -> bool {
    fs::read_dir(folder).into_iter().flatten().flatten().any(|entry| match entry.file_type() {
        Ok(kind) if kind.is_dir() => has_link_to(&entry.path(), file),
        Ok(kind) => kind.is_symlink() && is_same_file(&entry.path(), file),
        Err(_) => false,
    })
}

/// Without links, as far as it exists.
pub fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let whole = |part: &Path| Some(part.canonicalize().ok()?.join(path.strip_prefix(part).ok()?));
    path.ancestors()
        .find_map(whole)
        .map_or_else(|| path.clone(), |whole| whole.components().collect())
}
