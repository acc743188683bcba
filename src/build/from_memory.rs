//! A build whose records come from the caller's memory.

use std::io;
use std::path::Path;

use super::folder::Folder;
use super::{Error, Options, Stats, Update, build_claimed};
use crate::input::{Format, Fragment, Inputs};

/// Like [`build`](super::build), for records that `fragments` stream. They are pulled once, on a
/// thread of the build, and an error among them ends it. [`Options::cancel`] takes effect between
/// two of them.
///
/// As with a pipe, an interrupted build resumes if it is given the same content again. Of
/// [`Options::input`], the tokenizer and the separator apply as to files. With [`Format::Fasta`] the
/// records count as sequences, and are folded unless the case is kept.
///
/// ```
/// use era::input::Fragment;
///
/// let folder = tempfile::tempdir()?;
/// let output = folder.path().join("fruit.era");
/// let records = ["banana", "ananas"].into_iter();
/// let fragments = records.flat_map(|text| [Fragment::Bytes(text.into()), Fragment::End]);
/// era::build::build_from(fragments.map(Ok), &output, &Default::default(), |_| {})?;
///
/// assert_eq!(era::index::Index::open(&output)?.count(b"ana")?, 4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn build_from(
    fragments: impl Iterator<Item = io::Result<Fragment>> + Send + 'static,
    output: &Path,
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Stats, Error> {
    options.check()?;
    let input = &options.input;
    let for_files = [
        (!matches!(input.format, Format::Auto | Format::Fasta), "--format"),
        (input.field.is_some(), "--field"),
        (input.name_field.is_some(), "--name-field"),
        (input.skip_bad, "--skip-bad"),
        (input.keep_case && input.format != Format::Fasta, "--keep-case"),
    ];
    if let Some((_, flag)) = for_files.into_iter().find(|(is_given, _)| *is_given) {
        return Err(Error::InvalidOption { flag, allowed: "left out for these records" });
    }
    let inputs = Inputs::of_fragments(fragments).with_threads(options.threads);
    build_claimed(&[], &inputs, &Folder::claim(output, options.force)?, options, report)
}
