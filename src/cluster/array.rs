//! The steps of a job array, on a file system that all its machines share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::build::builder::{Builder, Trees};
use crate::build::checkpoint::{self, Packed, WORK_VERSION};
use crate::build::folder::{Folder, PACKED_FILE};
use crate::build::journal::{Journal, Lack, Part};
use crate::build::session::Session;
use crate::build::{self, Error, Options, Stats, Update};
use crate::input::Notice;

const MOST_PARTS: usize = 10_000;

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
    Session::run((inputs, Some(&folder)), options, report, |session| {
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
    take_up((index, true), options, report, |folder, builder, trees, parts| {
        let no_part = || Error::NoSuchPart { path: index.to_owned(), part, parts: parts.len() };
        let (part, session) = (*parts.get(part).ok_or_else(no_part)?, builder.session);
        let mut lock = folder.try_lock_part(part.number)?;
        if lock.is_none() {
            session.notice(Notice::info(format_args!(
                "waiting for another worker on part {}",
                part.number
            )));
        }
        while lock.is_none() {
            if session.monitor.should_stop() {
                return Err(Error::Cancelled);
            }
            std::thread::sleep(Duration::from_millis(100));
            lock = folder.try_lock_part(part.number)?;
        }
        builder.build_parts(&trees, folder, &[part])?;
        Ok(Journal::of(folder, &part).sync(&session.disk)?)
    })
}

/// Checks all parts of the plan in `index`, joins them, and publishes the index. `None` if it was
/// finished already.
pub fn finish(
    index: &Path,
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Option<Stats>, Error> {
    take_up((index, false), options, report, |folder, builder, trees, parts| {
        let lack = |part| Journal::of(folder, part).lack(builder.context());
        let lacks = parts.iter().map(lack).collect::<Result<Vec<_>, _>>()?;
        if lacks.iter().all(Option::is_none) {
            return builder.finish(trees, folder, parts);
        }
        let with = |lack| (0..parts.len()).filter(|&part| lacks[part] == Some(lack)).collect();
        let [missing, damaged, foreign] = [Lack::Missing, Lack::Damaged, Lack::Foreign].map(with);
        Err(Error::Parts { path: index.to_owned(), missing, damaged, foreign })
    })
}

/// Runs `step` on the plan in `index`, beside other workers if it is `shared`.
fn take_up(
    (index, shared): (&Path, bool),
    options: &Options,
    report: impl FnMut(Update),
    step: impl FnOnce(&Folder, Builder, Trees, &[Part]) -> Result<(), Error> + Send,
) -> Result<Option<Stats>, Error> {
    options.check()?;
    let Some(folder) = Folder::enter(index, shared)? else { return Ok(None) };
    let no_plan = || Error::NoPlan(index.to_owned());
    let packed = checkpoint::load::<Packed>(&folder.work().join(PACKED_FILE))?;
    let packed = packed.filter(|packed| packed.version == WORK_VERSION).ok_or_else(no_plan)?;
    let stats = Session::run((&[index.to_owned()], Some(&folder)), options, report, |session| {
        let mut builder = Builder::resume(session, &folder, packed)?;
        let parts = builder.saved_plan(&folder)?.ok_or_else(no_plan)?;
        let ranking = builder.saved_ranking(&folder)?.ok_or_else(no_plan)?;
        let trees = builder.ready_trees(ranking, 0)?;
        step(&folder, builder, trees, &parts)
    });
    stats.map(Some)
}
