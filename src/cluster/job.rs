//! What all ranks do together: they share the text, rank its anchors, and report their times.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use super::network::{LEADER, Network};
use super::{follower, leader};
use crate::build::builder::{BuildResources, Builder, RankedAnchors};
use crate::build::checkpoint::{self, Packed};
use crate::build::folder::{Folder, PACKED_FILE};
use crate::build::session::Session;
use crate::build::trees::Built;
use crate::build::{self, Error, Options, RankStats, Stats, Update, memory};
use crate::communicator::Communicator;
use crate::io::{Appender, Context, DiskFile, IoResult};
use crate::resources::peak_memory;
use crate::scan::Column;
use crate::trace::FileRole;

/// One rank's share of a build. Only the leader looks at `inputs` and `output`.
pub(super) fn run(
    network: &dyn Network,
    (inputs, output): (&[PathBuf], &Path),
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Stats, Error> {
    let (communicator, mut options): (&dyn Communicator, _) = (network, options.clone());
    options.check()?;
    let release = communicator.value(LEADER, Some(&env!("CARGO_PKG_VERSION").to_owned()));
    if release != env!("CARGO_PKG_VERSION") {
        return Err(Error::Mpi("the ranks run different releases of era"));
    }
    // What one rank sends in one piece must fit in a segment of any other.
    let segment_bytes = communicator.least(memory::safe_segment_bytes(&options) as u64);
    options.internals.segment_bytes = Some(segment_bytes as usize);
    options.trace.take_if(|_| communicator.process() != LEADER);
    let home = (communicator.process() == LEADER)
        .then(|| build::claim(inputs, output, &options))
        .transpose()?;
    let folder = home.as_ref().map(|(_, folder)| folder);
    Session::run((inputs, folder), &options, report, |session| {
        let mut builder = match &home {
            Some((inputs, folder)) => {
                send_text(communicator, folder, Builder::from_inputs(session, folder, inputs)?)?
            }
            None => receive_text(communicator, session)?,
        };
        let (ranking, ranking_seconds) =
            working(network, || rank(communicator, &mut builder, folder));
        let set_aside = folder.map_or(0, |_| leader::SEGMENTS * segment_bytes as usize);
        let trees = builder.ready_trees(ranking?, set_aside)?;
        let Some(folder) = folder else {
            let built = follower::build_parts(network, &builder, &trees)?;
            share_stats(network, session, ranking_seconds, built);
            return Ok(());
        };
        let parts = match builder.saved_plan(folder)? {
            Some(saved) => saved,
            None => builder.plan(&trees, folder, &leader::shares(communicator.processes()))?,
        };
        let built = leader::build_parts(network, (&builder, &trees), folder, &parts)?;
        share_stats(network, session, ranking_seconds, built);
        builder.finish(trees, folder, &parts)
    })
}

fn send_text<'a>(
    communicator: &dyn Communicator,
    folder: &Folder,
    builder: Builder<'a>,
) -> Result<Builder<'a>, Error> {
    let path = folder.work().join(PACKED_FILE);
    communicator
        .value(LEADER, Some(&checkpoint::load::<Packed>(&path)?.ok_or(Error::Damaged(path))?));
    builder
        .text
        .columns(false)
        .iter()
        .try_for_each(|column| send(communicator, builder.context(), &column.file))?;
    Ok(builder)
}

fn receive_text<'a>(
    communicator: &dyn Communicator,
    session: &'a Session<'a>,
) -> Result<Builder<'a>, Error> {
    let mut packed: Packed = communicator.value(LEADER, None);
    let resources = BuildResources::set_up(session, None, packed.geometry)?;
    let pages = packed.geometry.column(receive(communicator, &resources.context, FileRole::Text)?);
    let barriers = receive(communicator, &resources.context, FileRole::Barriers)?;
    let barriers = Column::listed(barriers, std::mem::take(&mut packed.barrier_starts).into());
    Ok(Builder::new(session, packed, [pages, barriers], resources))
}

fn send(communicator: &dyn Communicator, context: &Context, file: &Arc<DiskFile>) -> IoResult<()> {
    if communicator.processes() == 1 {
        Ok(())
    } else {
        communicator.file(context, LEADER, Some(file), &mut |_| Ok(()))
    }
}

/// Into a file without a name, so that a rank leaves nothing behind however it ends.
fn receive(
    communicator: &dyn Communicator,
    context: &Context,
    role: FileRole,
) -> IoResult<Arc<DiskFile>> {
    let mut out = Appender::new(context, context.temporary(role)?, 4);
    communicator.file(context, LEADER, None, &mut |bytes| out.append(bytes))?;
    out.finish()
}

/// The leader's saved ranking, or else a new one by all ranks.
fn rank(
    communicator: &dyn Communicator,
    builder: &mut Builder,
    folder: Option<&Folder>,
) -> IoResult<RankedAnchors> {
    let saved = folder.map_or(Ok(None), |folder| builder.saved_ranking(folder))?;
    if !communicator.value(LEADER, Some(&saved.is_some())) {
        return builder.rank(folder, communicator);
    }
    let (context, record) =
        (builder.context(), communicator.value(LEADER, saved.as_ref().map(|saved| &saved.record)));
    if let Some(saved) = saved {
        saved.files.iter().try_for_each(|file| send(communicator, context, file))?;
        return Ok(saved);
    }
    let files = [
        receive(communicator, context, FileRole::Sample)?,
        receive(communicator, context, FileRole::Sample)?,
    ];
    Ok(RankedAnchors { record, files })
}

/// Also returns the seconds that `work` took, less those on the network.
fn working<T>(network: &dyn Network, work: impl FnOnce() -> T) -> (T, f64) {
    let on_network =
        || (network.clocks().transfer.get() + network.clocks().waiting.get()) as f64 / 1e9;
    let (began, before) = (Instant::now(), on_network());
    (work(), (began.elapsed().as_secs_f64() - (on_network() - before)).max(0.0))
}

fn share_stats(network: &dyn Network, session: &Session, ranking_seconds: f64, built: Built) {
    let (communicator, seconds): (&dyn Communicator, _) =
        (network, |nanoseconds: u64| nanoseconds as f64 / 1e9);
    // All have come here, so that the wait for the last counts too.
    communicator.gather(0);
    let own = RankStats {
        rank: communicator.process(),
        transfer_seconds: seconds(network.clocks().transfer.get()),
        ranking_seconds,
        partitioning_seconds: seconds(session.monitor.counters.partitioning_nanoseconds.get()),
        building_seconds: seconds(built.nanoseconds),
        waiting_seconds: seconds(network.clocks().waiting.get()),
        leaves: built.leaves,
        peak_memory: peak_memory().map_or(0, |size| size.0),
    };
    session.stats.lock().ranks =
        (0..communicator.processes()).map(|from| communicator.value(from, Some(&own))).collect();
}
