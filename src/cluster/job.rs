//! What all ranks do together: they share the text, rank its anchors, and report their times.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use super::network::{LEADER, Network};
use super::{follower, leader};
use crate::build::checkpoint::{self, Packed};
use crate::build::folder::{Folder, PACKED_FILE};
use crate::build::grow::Built;
use crate::build::session::Session;
use crate::build::workshop::{Bench, Ranking, Workshop};
use crate::build::{self, Error, Options, RankStats, Stats, Update, memory};
use crate::io::{Appender, Crew, DiskFile, IoResult, Rig};
use crate::resources::peak_memory;
use crate::scan::Track;
use crate::trace::FileRole;

/// One rank's share of a build. Only the leader looks at `inputs` and `output`.
pub(super) fn run(
    network: &dyn Network,
    (inputs, output): (&[PathBuf], &Path),
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Stats, Error> {
    let (crew, mut options): (&dyn Crew, _) = (network, options.clone());
    options.check()?;
    let release = crew.value(LEADER, Some(&env!("CARGO_PKG_VERSION").to_owned()));
    if release != env!("CARGO_PKG_VERSION") {
        return Err(Error::Mpi("the ranks run different releases of era"));
    }
    // What one rank sends in one piece must fit in a segment of any other.
    let segment_bytes = crew.least(memory::safe_segment_bytes(&options) as u64);
    options.internals.segment_bytes = Some(segment_bytes as usize);
    options.trace.take_if(|_| crew.member() != LEADER);
    let home =
        (crew.member() == LEADER).then(|| build::claim(inputs, output, &options)).transpose()?;
    let folder = home.as_ref().map(|(_, folder)| folder);
    Session::run((inputs, folder), &options, report, |session| {
        let mut workshop = match &home {
            Some((inputs, folder)) => {
                send_text(crew, folder, Workshop::from_inputs(session, folder, inputs)?)?
            }
            None => receive_text(crew, session)?,
        };
        let (ranking, ranking_seconds) = working(network, || rank(crew, &mut workshop, folder));
        let set_aside = folder.map_or(0, |_| leader::SEGMENTS * segment_bytes as usize);
        let trees = workshop.ready_trees(ranking?, set_aside)?;
        let Some(folder) = folder else {
            let built = follower::build_parts(network, &workshop, &trees)?;
            share_stats(network, session, ranking_seconds, built);
            return Ok(());
        };
        let parts = match workshop.saved_plan(folder)? {
            Some(saved) => saved,
            None => workshop.plan(&trees, folder, &leader::shares(crew.members()))?,
        };
        let built = leader::build_parts(network, (&workshop, &trees), folder, &parts)?;
        share_stats(network, session, ranking_seconds, built);
        workshop.finish(trees, folder, &parts)
    })
}

fn send_text<'a>(
    crew: &dyn Crew,
    folder: &Folder,
    workshop: Workshop<'a>,
) -> Result<Workshop<'a>, Error> {
    let path = folder.work().join(PACKED_FILE);
    crew.value(LEADER, Some(&checkpoint::load::<Packed>(&path)?.ok_or(Error::Damaged(path))?));
    workshop
        .text
        .tracks(false)
        .iter()
        .try_for_each(|track| send(crew, workshop.rig(), &track.file))?;
    Ok(workshop)
}

fn receive_text<'a>(crew: &dyn Crew, session: &'a Session<'a>) -> Result<Workshop<'a>, Error> {
    let mut packed: Packed = crew.value(LEADER, None);
    let bench = Bench::set_up(session, None, packed.geometry)?;
    let pages = packed.geometry.track(receive(crew, &bench.rig, FileRole::Text)?);
    let barriers = receive(crew, &bench.rig, FileRole::Barriers)?;
    let barriers = Track::listed(barriers, std::mem::take(&mut packed.barrier_starts).into());
    Ok(Workshop::new(session, packed, [pages, barriers], bench))
}

fn send(crew: &dyn Crew, rig: &Rig, file: &Arc<DiskFile>) -> IoResult<()> {
    if crew.members() == 1 { Ok(()) } else { crew.file((rig, LEADER), Some(file), &mut |_| Ok(())) }
}

/// Into a file without a name, so that a rank leaves nothing behind however it ends.
fn receive(crew: &dyn Crew, rig: &Rig, role: FileRole) -> IoResult<Arc<DiskFile>> {
    let mut out = Appender::new(rig, rig.temporary(role)?, 4);
    crew.file((rig, LEADER), None, &mut |bytes| out.append(bytes))?;
    out.finish()
}

/// The leader's saved ranking, or else a new one by all ranks.
fn rank(crew: &dyn Crew, workshop: &mut Workshop, folder: Option<&Folder>) -> IoResult<Ranking> {
    let saved = folder.map_or(Ok(None), |folder| workshop.saved_ranking(folder))?;
    if !crew.value(LEADER, Some(&saved.is_some())) {
        return workshop.rank(folder, crew);
    }
    let (rig, record) =
        (workshop.rig(), crew.value(LEADER, saved.as_ref().map(|saved| &saved.record)));
    if let Some(saved) = saved {
        saved.files.iter().try_for_each(|file| send(crew, rig, file))?;
        return Ok(saved);
    }
    let files = [receive(crew, rig, FileRole::Sample)?, receive(crew, rig, FileRole::Sample)?];
    Ok(Ranking { record, files })
}

/// Also returns the seconds that `work` took, less those on the network.
fn working<T>(network: &dyn Network, work: impl FnOnce() -> T) -> (T, f64) {
    let on_network =
        || (network.clocks().transfer.get() + network.clocks().waiting.get()) as f64 / 1e9;
    let (began, before) = (Instant::now(), on_network());
    (work(), (began.elapsed().as_secs_f64() - (on_network() - before)).max(0.0))
}

fn share_stats(network: &dyn Network, session: &Session, ranking_seconds: f64, built: Built) {
    let (crew, seconds): (&dyn Crew, _) = (network, |nanoseconds: u64| nanoseconds as f64 / 1e9);
    // All have come here, so that the wait for the last counts too.
    crew.gather(0);
    let own = RankStats {
        rank: crew.member(),
        transfer_seconds: seconds(network.clocks().transfer.get()),
        ranking_seconds,
        partitioning_seconds: seconds(session.monitor.counters.partitioning_nanoseconds.get()),
        building_seconds: seconds(built.nanoseconds),
        waiting_seconds: seconds(network.clocks().waiting.get()),
        leaves: built.leaves,
        peak_memory: peak_memory().map_or(0, |size| size.0),
    };
    session.stats.lock().ranks =
        (0..crew.members()).map(|from| crew.value(from, Some(&own))).collect();
}
