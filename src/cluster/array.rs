//! The steps of a job array, on a file system that all its machines share.
//!
//! Each step is a resumed build that finds the packed text in the output folder, and once the first
//! workers have made them ([`shared_ranking`](super::shared_ranking)), the ranking and the plan. File locks keep two workers off one part, and
//! `finish` away from running workers.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::shared_ranking::rank_and_plan;
use crate::build::builder::{Builder, TreeSetup};
use crate::build::checkpoint::{self, PackCheckpoint, WORK_VERSION};
use crate::build::folder::{Folder, FolderAccess, PACKED_FILE};
use crate::build::journal::{Journal, Part, PartDefect};
use crate::build::session::Session;
use crate::build::{self, Error, Options, Stats, Update};
use crate::file_system::Lock;
use crate::input::Notice;

/// A guard against a mistyped number: each part adds a file to the index, and costs a few passes.
const MOST_PARTS: usize = 10_000;
/// How often a waiting worker tries its part's lock, and looks whether it was cancelled.
const LOCK_RETRY: Duration = Duration::from_millis(100);

/// Packs the text of `inputs`, and divides the rest of the build into `parts`.
///
/// The first workers rank the anchors together. If there is one part, or the file system has no locks,
/// that is done here.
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
        let mut builder = Builder::from_inputs(session, &folder, &resolved, false)?;
        let saved = builder.saved_plan(&folder)?.map(|saved| saved.len());
        if saved.or(builder.requested_parts(&folder)?).is_some_and(|earlier| earlier != parts)
            && !options.force
        {
            let difference = "in another number of parts";
            return Err(Error::OtherBuild { path: output.to_owned(), difference });
        }
        if saved == Some(parts) {
            // The ranking may be damaged.
            build::rank(&mut builder, &folder)?;
        } else {
            builder.request_plan(&folder, parts)?;
            if parts == 1 || !folder.is_locked() {
                let trees = build::rank(&mut builder, &folder)?;
                builder.plan(&trees, &folder, &vec![1.0; parts])?;
            }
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
    run_step(index, FolderAccess::Shared, options, report, |folder, mut builder, plan| {
        let (count, session) = (plan.parts(), builder.session);
        if part >= count {
            return Err(Error::NoSuchPart { path: index.to_owned(), part, parts: count });
        }
        let (trees, parts) = match plan {
            PlanState::Made(parts) => (saved_trees(&mut builder, folder)?, parts),
            PlanState::Requested(_) => rank_and_plan(&mut builder, folder, count)?,
        };
        let part = parts[part];
        let _lock = wait_for_part(session, folder, part.number)?;
        builder.build_parts(&trees, folder, &[part])?;
        Ok(Journal::of(folder, &part).sync(&session.disk)?)
    })
}

/// Takes the lock of a part, once no other worker holds it.
fn wait_for_part(session: &Session, folder: &Folder, number: u64) -> Result<Lock, Error> {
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
    run_step(index, FolderAccess::Exclusive, options, report, |folder, mut builder, plan| {
        let PlanState::Made(parts) = &plan else {
            let (missing, damaged, foreign) = ((0..plan.parts()).collect(), Vec::new(), Vec::new());
            return Err(Error::Parts { path: index.to_owned(), missing, damaged, foreign });
        };
        let trees = saved_trees(&mut builder, folder)?;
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

enum PlanState {
    /// The workers have yet to plan so many parts.
    Requested(usize),
    Made(Vec<Part>),
}

impl PlanState {
    fn parts(&self) -> usize {
        match self {
            Self::Requested(parts) => *parts,
            Self::Made(parts) => parts.len(),
        }
    }
}

fn saved_trees(builder: &mut Builder, folder: &Folder) -> Result<TreeSetup, Error> {
    let ranking = builder.saved_ranking(folder)?;
    builder.set_up_trees(ranking.ok_or_else(|| Error::NoPlan(folder.root().to_owned()))?, 0)
}

/// Resumes the planned build in `index`, and runs `step` on it. `None` if the index is finished.
fn run_step(
    index: &Path,
    access: FolderAccess,
    options: &Options,
    report: impl FnMut(Update),
    step: impl FnOnce(&Folder, Builder, PlanState) -> Result<(), Error> + Send,
) -> Result<Option<Stats>, Error> {
    options.check()?;
    let Some(folder) = Folder::open(index, access)? else { return Ok(None) };
    let no_plan = || Error::NoPlan(index.to_owned());
    let packed = checkpoint::load::<PackCheckpoint>(&folder.work().join(PACKED_FILE))?;
    let packed = packed.filter(|packed| packed.version == WORK_VERSION).ok_or_else(no_plan)?;
    let stats = Session::run(&[index.to_owned()], Some(&folder), options, report, |session| {
        let builder = Builder::resume(session, &folder, packed)?;
        let made = builder.saved_plan(&folder)?.map(PlanState::Made);
        let state = made.or(builder.requested_parts(&folder)?.map(PlanState::Requested));
        step(&folder, builder, state.ok_or_else(no_plan)?)
    });
    stats.map(Some)
}
