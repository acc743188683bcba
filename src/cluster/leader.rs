//! The leader, rank 0, has the output folder and the queue of parts.
//!
//! It builds parts like any other rank. Meanwhile a server thread assigns parts to idle followers,
//! and writes the sheaves and journal entries of those that cannot see the folder. Ranks may differ in speed, so the
//! parts get smaller towards the end of the queue, as in guided self-scheduling.

use std::collections::VecDeque;

use super::network::{Assignment, FollowerMessage, Network, poll, timed};
use crate::build::builder::{Builder, TreeSetup};
use crate::build::folder::Folder;
use crate::build::journal::{Part, PendingPart};
use crate::build::session::Session;
use crate::build::sheaves::LeavesSink;
use crate::build::trees::{OpenPart, WorkDone};
use crate::io::{BufferPool, IoError, IoResult};
use crate::sync::Lock;

/// Segments of memory for sheaves on their way from the network to the disk.
pub(super) const SEGMENTS: usize = 4;

/// The relative work of each rank's first, second and third part; the values are tuned. The first
/// are large, as each part costs a few passes, and the last are small, so that all ranks end
/// together.
const PART_SHARES: [f64; 3] = [16.0, 6.5, 1.3];

type PartQueue = Lock<VecDeque<PendingPart>>;

/// The relative work of all parts, in the order in which they are assigned.
pub(super) fn shares(ranks: usize) -> Vec<f64> {
    let of_each_rank: &[f64] = if ranks == 1 { &[1.0] } else { &PART_SHARES };
    of_each_rank.iter().flat_map(|&share| std::iter::repeat_n(share, ranks)).collect()
}

/// Returns when all ranks together have built `parts`, with this rank's share of the work.
pub(super) fn build_parts(
    network: &dyn Network,
    builder: &Builder,
    trees: &TreeSetup,
    folder: &Folder,
    parts: &[Part],
) -> IoResult<WorkDone> {
    let context = builder.context();
    builder.warn_of_idle_flags(&trees.plan);
    let queue = PartQueue::new(builder.begin_trees(folder, parts)?.into());
    let pool = BufferPool::new(&context.arena, SEGMENTS, context.scratch.segment_bytes());
    let build_own = || {
        let mut done = WorkDone::default();
        while let Some(pending) = next_part(&queue) {
            builder.build_part_in(trees, folder, &pending, &mut done)?;
        }
        Ok(done)
    };
    std::thread::scope(|scope| {
        let serve = || serve(network, builder.session, folder, &queue, &pool);
        let server = scope.spawn(move || context.monitor.or_fail(serve));
        let built = context.monitor.or_fail(build_own);
        let served = timed(&network.clocks().waiting, || server.join());
        // If the server's failure stopped the building, report the server's error.
        match (built, served.unwrap_or_else(|panic| std::panic::resume_unwind(panic))) {
            (Ok(_) | Err(IoError::Stopped), Err(cause)) => Err(cause),
            (built, _) => built,
        }
    })
}

/// Unlocks before it returns, which `while let` on the locked queue would not.
fn next_part(queue: &PartQueue) -> Assignment {
    queue.lock().pop_front()
}

/// Answers the followers until each has been told that no part is left.
fn serve(
    network: &dyn Network,
    session: &Session,
    folder: &Folder,
    queue: &PartQueue,
    pool: &BufferPool,
) -> IoResult<()> {
    crate::cpu::ask_for_prompt_wakeups();

    // The part that each rank is building, and its files once it has sent anything.
    let mut assigned: Vec<(Assignment, Option<OpenPart>)> =
        (0..network.processes()).map(|_| (None, None)).collect();
    let mut followers = network.processes() - 1;
    while followers > 0 {
        let stopped = || session.monitor.should_stop().then_some(Err(IoError::Stopped));
        let envelope = poll(|| stopped().or_else(|| network.probe(None).map(Ok)))?;
        let from = envelope.from;
        let (message, (assignment, open)) = (network.receive_json(envelope), &mut assigned[from]);
        if open.is_none()
            && matches!(message, FollowerMessage::Sheaf { .. } | FollowerMessage::Wave(_))
        {
            *open =
                assignment.map(|pending| OpenPart::new(session, folder, &pending)).transpose()?;
        }
        let part = || open.as_ref().expect("a follower reports on the part that it was given");
        match message {
            FollowerMessage::Built { leaves, trees, waves } => {
                session.stages.done.add(leaves);
                session.monitor.counters.virtual_trees.add(trees);
                session.monitor.counters.waves.add(waves);
            }
            FollowerMessage::Idle => {
                (*assignment, *open) = (next_part(queue), None);
                followers -= usize::from(assignment.is_none());
                network.send_json(from, assignment);
            }
            FollowerMessage::Sheaf { offset, len } => {
                let mut sheaf = pool.take(&session.monitor).split_to(len);
                timed(&network.clocks().transfer, || network.receive(from, &mut sheaf));
                part().put(offset, sheaf.freeze())?;
            }
            FollowerMessage::Wave(wave) => {
                part().commit(&wave)?;
                session.stages.done.add(wave.trees.iter().map(|tree| tree.leaves).sum());
            }
        }
    }
    Ok(())
}
