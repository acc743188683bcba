//! One rank's course through an MPI job.
//!
//! Only the leader needs the input and the output. It packs the text and broadcasts it, and every
//! rank keeps a copy in scratch. All ranks rank the anchors together. Then each builds parts on its
//! own ([`leader`], [`follower`]), and the leader finishes the index. Until then, all ranks must
//! make the same broadcasts in the same order.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::broadcast::{Broadcaster, Ranks};
use super::network::{LEADER, Network};
use super::{follower, leader};
use crate::build::builder::{BuildResources, Builder, RankedAnchors};
use crate::build::checkpoint::{self, PackCheckpoint};
use crate::build::folder::{Folder, PACKED_FILE};
use crate::build::session::Session;
use crate::build::trees::WorkDone;
use crate::build::{self, Error, Options, RankStats, Stage, Stats, Update, memory};
use crate::input::Inputs;
use crate::io::IoResult;
use crate::resources::peak_memory;
use crate::scan::Column;
use crate::trace::FileRole;

/// One rank's share of a build. Only the leader looks at `inputs` and `output`.
pub(super) fn run(
    network: &dyn Network,
    inputs: &[PathBuf],
    output: &Path,
    options: &Options,
    report: impl FnMut(Update),
) -> Result<Stats, Error> {
    let communicator: &dyn Broadcaster = network;
    let options = agree_on_options(communicator, options)?;
    let is_leader = communicator.process() == LEADER;
    let claimed = is_leader.then(|| build::claim(inputs, output, &options)).transpose()?;
    let borrowed = find_output(communicator, claimed.as_ref().map(|(_, folder)| folder), &options)?;
    let folder = claimed.as_ref().map(|(_, folder)| folder).or(borrowed.as_ref());
    Session::run(inputs, folder, &options, report, |session| match &claimed {
        Some((inputs, folder)) => lead(network, session, inputs, folder),
        None => follow(network, session, borrowed.as_ref()),
    })
}

/// For a follower, the folder that the leader has `claimed`, if it is on a file system that they
/// share. A random name tells it from a copy at the same path.
fn find_output(
    communicator: &dyn Broadcaster,
    claimed: Option<&Folder>,
    options: &Options,
) -> IoResult<Option<Folder>> {
    let invitation = claimed.map(Folder::invite).transpose()?;
    let invitation = communicator.value(LEADER, invitation.as_ref());
    let may_look = claimed.is_none() && !options.internals.hides_output;
    let borrowed = may_look.then(|| Folder::borrow(&invitation)).flatten();
    // All have looked.
    communicator.gather(0);
    claimed.map_or(Ok(()), |_| invitation.withdraw())?;
    Ok(borrowed)
}

/// Checks that the ranks can work together, and returns this rank's options for the job.
fn agree_on_options(communicator: &dyn Broadcaster, options: &Options) -> Result<Options, Error> {
    options.check()?;
    let release = communicator.value(LEADER, Some(&env!("CARGO_PKG_VERSION").to_owned()));
    if release != env!("CARGO_PKG_VERSION") {
        return Err(Error::Mpi("the ranks run different releases of era"));
    }
    let mut options = options.clone();
    // A message is at most a segment of its sender, and must fit in a segment of its receiver.
    let segment_bytes = communicator.least(memory::safe_segment_bytes(&options) as u64);
    options.internals.segment_bytes = Some(segment_bytes as usize);
    options.trace.take_if(|_| communicator.process() != LEADER);
    Ok(options)
}

fn lead(
    network: &dyn Network,
    session: &Session,
    inputs: &Inputs,
    folder: &Folder,
) -> Result<(), Error> {
    let mut builder = Builder::from_inputs(session, folder, inputs, false)?;
    send_text(network, folder, &builder)?;
    let (ranking, ranking_seconds) =
        timed_without_network(network, || rank_anchors(network, &mut builder, Some(folder)));
    let set_aside = leader::SEGMENTS * builder.context().scratch.segment_bytes();
    let trees = builder.set_up_trees(ranking?, set_aside)?;
    let parts = match builder.saved_plan(folder)? {
        Some(saved) => saved,
        None => builder.plan(&trees, folder, &leader::shares(network.processes()))?,
    };
    let done = leader::build_parts(network, &builder, &trees, folder, &parts)?;
    share_stats(network, session, ranking_seconds, done);
    builder.finish(Some(trees), folder, &parts)
}

fn follow(network: &dyn Network, session: &Session, folder: Option<&Folder>) -> Result<(), Error> {
    let mut builder = receive_text(network, session)?;
    session.enter(Stage::Rank);
    let (ranking, ranking_seconds) =
        timed_without_network(network, || rank_anchors(network, &mut builder, None));
    let trees = builder.set_up_trees(ranking?, 0)?;
    let done = follower::build_parts(network, &builder, &trees, folder)?;
    share_stats(network, session, ranking_seconds, done);
    Ok(())
}

fn send_text(
    communicator: &dyn Broadcaster,
    folder: &Folder,
    builder: &Builder,
) -> Result<(), Error> {
    // The builder's copy of the checkpoint has given up its table of barriers.
    let path = folder.work().join(PACKED_FILE);
    let packed = checkpoint::load::<PackCheckpoint>(&path)?.ok_or(Error::Damaged(path))?;
    communicator.value(LEADER, Some(&packed));
    drop(packed);
    for column in builder.text.columns(false) {
        communicator.send_file(builder.context(), &column.file)?;
    }
    Ok(())
}

fn receive_text<'a>(
    communicator: &dyn Broadcaster,
    session: &'a Session<'a>,
) -> Result<Builder<'a>, Error> {
    let mut packed: PackCheckpoint = communicator.value(LEADER, None);
    session.enter(Stage::Pack);
    let resources = BuildResources::set_up(session, None, packed.geometry)?;
    let pages = packed.geometry.column(communicator.receive_file(
        &resources.context,
        LEADER,
        FileRole::Text,
    )?);
    let barriers = communicator.receive_file(&resources.context, LEADER, FileRole::Barriers)?;
    let barriers = Column::listed(barriers, std::mem::take(&mut packed.barrier_starts).into());
    Ok(Builder::new(session, packed, [pages, barriers], resources))
}

/// The leader's saved ranking, or else a new one by all ranks.
fn rank_anchors(
    communicator: &dyn Broadcaster,
    builder: &mut Builder,
    folder: Option<&Folder>,
) -> IoResult<RankedAnchors> {
    let saved = folder.map_or(Ok(None), |folder| builder.saved_ranking(folder))?;
    let leader_has_one = communicator.value(LEADER, Some(&saved.is_some()));
    if !leader_has_one {
        return builder.rank_anchors(folder, &Ranks(communicator));
    }
    let context = builder.context();
    let checkpoint = communicator.value(LEADER, saved.as_ref().map(|saved| &saved.checkpoint));
    if let Some(saved) = saved {
        communicator.send_file(context, &saved.anchors)?;
        communicator.send_file(context, &saved.depths)?;
        return Ok(saved);
    }
    let anchors = communicator.receive_file(context, LEADER, FileRole::Sample)?;
    let depths = communicator.receive_file(context, LEADER, FileRole::Sample)?;
    Ok(RankedAnchors { checkpoint, anchors, depths })
}

/// Also returns the seconds that `work` took, less those on the network.
fn timed_without_network<T>(network: &dyn Network, work: impl FnOnce() -> T) -> (T, f64) {
    let on_network =
        || (network.clocks().transfer.get() + network.clocks().waiting.get()) as f64 / 1e9;
    let (began, before) = (Instant::now(), on_network());
    (work(), (began.elapsed().as_secs_f64() - (on_network() - before)).max(0.0))
}

/// Gives every rank the times of all.
fn share_stats(network: &dyn Network, session: &Session, ranking_seconds: f64, done: WorkDone) {
    let communicator: &dyn Broadcaster = network;
    let seconds = |nanoseconds: u64| nanoseconds as f64 / 1e9;
    // Wait for the slowest rank before the clocks are read, so that this wait counts too.
    communicator.gather(0);
    let own = RankStats {
        rank: communicator.process(),
        transfer_seconds: seconds(network.clocks().transfer.get()),
        ranking_seconds,
        partitioning_seconds: seconds(session.monitor.counters.partitioning_nanoseconds.get()),
        building_seconds: seconds(done.nanoseconds),
        waiting_seconds: seconds(network.clocks().waiting.get()),
        leaves: done.leaves,
        bytes_sent: done.bytes_sent,
        peak_memory: peak_memory().map_or(0, |size| size.0),
    };
    session.stats.lock().ranks =
        (0..communicator.processes()).map(|from| communicator.value(from, Some(&own))).collect();
}
