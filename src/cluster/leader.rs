//! Rank 0 builds parts like any other, while a thread hands out the rest and stores their waves.

use std::collections::VecDeque;

use super::network::{Assignment, Network, Report, poll, timed};
use crate::build::builder::{Builder, Trees};
use crate::build::folder::Folder;
use crate::build::journal::{Part, Reached};
use crate::build::sheaves::LeavesSink;
use crate::build::trees::{Built, OpenPart};
use crate::io::{BufferPool, IoError, IoResult};
use crate::sync::Lock;

/// Segments of memory for sheaves on their way from the network to the disk.
pub(super) const SEGMENTS: usize = 4;

type Queue = Lock<VecDeque<(Part, Reached)>>;

/// The sizes of parts. The first are large, as each costs a few passes, and the last are small, so
/// that all ranks end together.
pub(super) fn shares(ranks: usize) -> Vec<f64> {
    let rounds: &[f64] = if ranks == 1 { &[1.0] } else { &[16.0, 6.5, 1.3] };
    rounds.iter().flat_map(|&share| std::iter::repeat_n(share, ranks)).collect()
}

pub(super) fn build_parts(
    network: &dyn Network,
    (builder, trees): (&Builder, &Trees),
    folder: &Folder,
    parts: &[Part],
) -> IoResult<Built> {
    let (context, queue) =
        (builder.context(), Queue::new(builder.unfinished(folder, parts)?.into()));
    let pool = BufferPool::new(&context.arena, SEGMENTS, context.scratch.segment_bytes());
    let build_own = || {
        let mut built = Built::default();
        while let Some(job) = next(&queue) {
            let open = OpenPart::new(builder.session, folder, &job)?;
            builder.build_part((trees, &job), &open, &|wave| open.record(&wave), &mut built)?;
        }
        Ok(built)
    };
    std::thread::scope(|scope| {
        let serve = || serve(network, (builder, folder), &queue, &pool);
        let server = scope.spawn(move || context.monitor.or_fail(serve));
        let built = context.monitor.or_fail(build_own);
        let served = timed(&network.clocks().waiting, || server.join());
        // The cause comes before the thread that it stopped.
        match (built, served.unwrap_or_else(|panic| std::panic::resume_unwind(panic))) {
            (Ok(_) | Err(IoError::Stopped), Err(cause)) => Err(cause),
            (built, _) => built,
        }
    })
}

fn next(queue: &Queue) -> Assignment {
    queue.lock().pop_front()
}

/// Answers the followers until each has been told that no part is left.
fn serve(
    network: &dyn Network,
    (builder, folder): (&Builder, &Folder),
    queue: &Queue,
    pool: &BufferPool,
) -> IoResult<()> {
    crate::cpu::ask_for_prompt_wakeups();
    let (session, transfer) = (builder.session, &network.clocks().transfer);
    let mut open: Vec<Option<OpenPart>> = (0..network.processes()).map(|_| None).collect();
    let mut followers = network.processes() - 1;
    while followers > 0 {
        let stopped = || session.monitor.should_stop().then_some(Err(IoError::Stopped));
        let (from, len) = poll(|| stopped().or_else(|| network.peek(None).map(Ok)))?;
        let part =
            || open[from].as_ref().expect("a follower reports on the part that it was given");
        match network.hear((from, len)) {
            Report::Idle => {
                let job = next(queue);
                open[from] =
                    job.as_ref().map(|job| OpenPart::new(session, folder, job)).transpose()?;
                followers -= usize::from(job.is_none());
                network.tell(from, &job);
            }
            Report::Sheaf { offset, len } => {
                let mut sheaf = pool.take(&session.monitor).split_to(len);
                timed(transfer, || network.receive(from, &mut sheaf));
                part().put(offset, sheaf.freeze())?;
            }
            Report::Wave(wave) => {
                part().record(&wave)?;
                session.stages.done.add(wave.trees.iter().map(|tree| tree.leaves).sum());
            }
        }
    }
    Ok(())
}
