//! The steps of a job array, on a file system that all its machines share.
//!
//! The steps never talk to each other. Each is a resumed build that finds the packed text, the
//! ranking and the plan in the output folder. File locks keep two workers off one part, and
//! `finish` away from running workers.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::build::builder::{Builder, TreeSetup};
use crate::build::checkpoint::{self, PackCheckpoint, WORK_VERSION};
use crate::build::folder::{Folder, FolderAccess, PACKED_FILE};
use crate::build::journal::{Journal, Part, PartDefect};
use crate::build::session::Session;
use crate::build::{self, Error, Options, Stats, Update};
use crate::input::Notice;

/// A guard against a mistyped number: each part adds a file to the index, and costs a few passes.
const MOST_PARTS: usize = 10_000;
/// How often a waiting worker tries its part's lock, and looks whether it was cancelled.
const LOCK_RETRY: Duration = Duration::from_millis(100);

/// Packs the text of `inputs`, ranks its anchors, and divides the rest of the build into `parts`.
///
/// Run again, it keeps its plan and the parts that are done. Another number of parts takes
/// [`Options::force`].
pub fn plan(
    inputs: &[PathBuf],
    output: &Path,
    parts: usize,
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Stats, Error> {
    if !(1..=MOST_PARTS).contains(&parts) {
        return Err(Error::InvalidOption { flag: "--parts", allowed: "from 1 to 10000" });
    }
    let (resolved, folder) = build::claim(inputs, output, options)?;
    Session::run(inputs, Some(&folder), options, report, |session| {
        let (builder, trees) = build::pack_and_rank(session, &folder, &resolved)?;
        match builder.saved_plan(&folder)? {
            Some(saved) if saved.len() == parts => {}
            Some(_) if !options.force => {
                let difference = "in another number of parts";
                return Err(Error::OtherBuild { path: output.to_owned(), difference });
            }
            _ => drop(builder.plan(&trees, &folder, &vec![1.0; parts])?),
        }
        Ok(session.sync()?)
    })
}

/// Builds what is left of one `part` of the plan in `index`. `None` if the index is finished.
///
/// Parts may run in any order, at once, and again. A second worker on a part waits for the first.
pub fn work(
    index: &Path,
    part: usize,
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Option<Stats>, Error> {
    run_step(index, FolderAccess::Shared, options, report, |folder, builder, trees, parts| {
        let no_part = || Error::NoSuchPart { path: index.to_owned(), part, parts: parts.len() };
        let (part, session) = (*parts.get(part).ok_or_else(no_part)?, builder.session);
        let _lock = wait_for_part(session, folder, part.number)?;
        builder.build_parts(&trees, folder, &[part])?;
        Ok(Journal::of(folder, &part).sync(&session.disk)?)
    })
}

/// Takes the lock of a part, once no other worker holds it.
fn wait_for_part(session: &Session, folder: &Folder, number: u64) -> Result<File, Error> {
    if let Some(lock) = folder.try_lock_part(number)? {
        return Ok(lock);
    }
    session.notice(Notice::info(format_args!("waiting for another worker on part {number}")));
    while !session.monitor.should_stop() {
        std::thread::sleep(LOCK_RETRY);
        if let Some(lock) = folder.try_lock_part(number)? {
            return Ok(lock);
        }
    }
    Err(Error::Cancelled)
}

/// Checks all parts of the plan in `index`, joins them, and publishes the index. `None` if it was
/// finished already.
pub fn finish(
    index: &Path,
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Option<Stats>, Error> {
    run_step(index, FolderAccess::Exclusive, options, report, |folder, builder, trees, parts| {
        let defect = |part| Journal::of(folder, part).defect(builder.context());
        let defects = parts.iter().map(defect).collect::<Result<Vec<_>, _>>()?;
        if defects.iter().all(Option::is_none) {
            return builder.finish(Some(trees), folder, parts);
        }
        let with =
            |defect| (0..parts.len()).filter(|&part| defects[part] == Some(defect)).collect();
        let [missing, damaged, foreign] =
            [PartDefect::Missing, PartDefect::Damaged, PartDefect::Foreign].map(with);
        Err(Error::Parts { path: index.to_owned(), missing, damaged, foreign })
    })
}

/// Resumes the planned build in `index`, and runs `step` on it. `None` if the index is finished.
fn run_step(
    index: &Path,
    access: FolderAccess,
    options: &Options,
    report: impl FnMut(Update),
    step: impl FnOnce(&Folder, Builder, TreeSetup, &[Part]) -> Result<(), Error> + Send,
) -> Result<Option<Stats>, Error> {
    options.check()?;
    let Some(folder) = Folder::open(index, access)? else { return Ok(None) };
    let no_plan = || Error::NoPlan(index.to_owned());
    let packed = checkpoint::load::<PackCheckpoint>(&folder.work().join(PACKED_FILE))?;
    let packed = packed.filter(|packed| packed.version == WORK_VERSION).ok_or_else(no_plan)?;
    let stats = Session::run(&[index.to_owned()], Some(&folder), options, report, |session| {
        let mut builder = Builder::resume(session, &folder, packed)?;
        let parts = builder.saved_plan(&folder)?.ok_or_else(no_plan)?;
        let ranking = builder.saved_ranking(&folder)?.ok_or_else(no_plan)?;
        let trees = builder.set_up_trees(ranking, 0)?;
        step(&folder, builder, trees, &parts)
    });
    stats.map(Some)
}
