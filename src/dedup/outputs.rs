//! The names of the outputs, and the checks that writing them destroys nothing.

use std::ffi::OsString;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use super::error::{Error, Result};
use super::workspace::WORKSPACE;
use super::{Job, explain};
use crate::build::Update;
use crate::file_system::names;
use crate::input::{InputError, InputFile, Notice, Rewriter};
use crate::spill::ExternalSorter;

/// For the list of all files, which is checked before anything else takes memory.
const SORTER_BYTES: usize = 2 << 20;

/// Relative to the folder, and never above it.
pub(super) fn name_of(file: &InputFile, rewriter: &Rewriter) -> PathBuf {
    let parts = file.name.components().filter(|part| matches!(part, Component::Normal(_)));
    rewriter.output_name(parts.collect())
}

/// The name of the `.idx` that is written with an output of this `name`.
pub(super) fn index_name(name: &Path) -> PathBuf {
    name.with_extension("idx")
}

/// The input that holds `folder`, if one does.
fn enclosing_input(inputs: &[PathBuf], folder: &Path) -> Option<PathBuf> {
    let folder = folder.canonicalize().ok()?;
    inputs
        .iter()
        .filter_map(|input| input.canonicalize().ok())
        .find(|input| folder.starts_with(input))
}

/// The folder of outputs is never read, so it must not be an input.
pub(super) fn check_folder(
    inputs: &[PathBuf],
    against: Option<&Path>,
    folder: &Path,
    report: &mut impl FnMut(Update),
) -> Result {
    let identity = |path: &Path| fs::metadata(path).map(|it| (it.dev(), it.ino())).ok();
    let (piped, workspace) = (folder.join("stdin"), [folder.join(WORKSPACE)]);
    let is_redirected =
        || identity(&piped).is_some_and(|it| Some(it) == identity("/dev/stdin".as_ref()));
    if inputs.iter().any(|input| input.as_os_str() == "-") && is_redirected() {
        return Err(Error::IsInput(piped));
    } else if inputs.iter().any(|input| enclosing_input(&workspace, input).is_some())
        || against.is_some_and(|index| enclosing_input(&[index.to_owned()], folder).is_some())
    {
        return Err(Error::IsInput(folder.to_owned()));
    }
    let Some(input) = enclosing_input(inputs, folder) else { return Ok(()) };
    if folder.canonicalize().is_ok_and(|folder| folder == input) {
        return Err(Error::IsInput(folder.to_owned()));
    }
    let is_foreign = |names: Vec<OsString>| !names.is_empty() && !names.contains(&WORKSPACE.into());
    if names(folder).is_ok_and(is_foreign) {
        let notice =
            format!("{} is for the outputs, so the files in it are not read", folder.display());
        report(Update::Notice(Notice::warning(notice)));
    }
    Ok(())
}

/// What a word of the list stands for. Equal words are neighbours once it is sorted.
#[derive(Clone, Copy)]
enum Listed {
    Input,
    ReplacedOutput,
    Name,
}

/// Checks the outputs after the first few, which are `done`. Returns the number of all.
pub(super) fn check(job: &Job, rewriter: &Rewriter, done: u64) -> Result<u64> {
    let (folder, options) = (job.workspace.folder(), &job.options.build);
    let is_within_input = enclosing_input(&job.paths, folder).is_some();
    let (mut list, mut count) = (ExternalSorter::new(&job.scratch, SORTER_BYTES), 0);
    job.inputs.for_each_file(&options.input, |file, input| -> Result {
        let mut add = |key: [u64; 2], kind: Listed| {
            list.push([key[0], key[1], kind as u64, count]).map_err(InputError::from)
        };
        let name = name_of(&file, rewriter);
        let index = rewriter.index_of(&file).and_then(|path| path.metadata().ok());
        let index = index.as_ref().map(|index| (index_name(&name), index));
        for (name, input) in [(name.clone(), input)].into_iter().chain(index) {
            let output = folder.join(&name);
            add([input.dev(), input.ino()], Listed::Input)?;
            add([0, 1].map(|salt| hash_of((salt, &name))), Listed::Name)?;
            if name.starts_with(WORKSPACE) {
                return Err(Error::SameOutput(output));
            } else if let Some(existing) =
                fs::symlink_metadata(&output).ok().filter(|_| count >= done)
            {
                let existing = fs::metadata(&output).unwrap_or(existing);
                if (existing.dev(), existing.ino()) == (input.dev(), input.ino()) || is_within_input
                {
                    return Err(Error::IsInput(output));
                } else if !options.force || existing.is_dir() {
                    return Err(Error::Exists(output));
                }
                add([existing.dev(), existing.ino()], Listed::ReplacedOutput)?;
            }
        }
        count += 1;
        rewriter.check(&file).map_err(|error| explain(error, &folder.join(name)))
    })?;
    let mut previous = [0; 4];
    for entry in list.finish().map_err(InputError::from)? {
        let entry @ [.., kind, number] = entry.map_err(InputError::from)?;
        if entry[..2] == previous[..2] && kind == Listed::Name as u64 {
            return Err(Error::SameOutput(output_by_number(job, rewriter, number)?));
        } else if entry[..2] == previous[..2] && kind != previous[2] {
            return Err(Error::IsInput(output_by_number(job, rewriter, number)?));
        }
        previous = entry;
    }
    Ok(count)
}

/// How many of the first outputs, which are `done`, are not there.
pub(super) fn count_missing(job: &Job, rewriter: &Rewriter, done: u64) -> Result<u64> {
    let (mut missing, mut count) = (0, 0);
    job.inputs.for_each_file(&job.options.build.input, |file, _| -> Result {
        missing += u64::from(
            count < done && !job.workspace.folder().join(name_of(&file, rewriter)).exists(),
        );
        count += 1;
        Ok(())
    })?;
    Ok(missing)
}

fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn output_by_number(job: &Job, rewriter: &Rewriter, number: u64) -> Result<PathBuf> {
    let (mut output, mut count) = (job.workspace.folder().to_owned(), 0);
    job.inputs.for_each_file(&job.options.build.input, |file, _| -> Result {
        output.extend((count == number).then(|| name_of(&file, rewriter)));
        count += 1;
        Ok(())
    })?;
    Ok(output)
}
