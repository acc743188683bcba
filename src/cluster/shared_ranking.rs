//! The first workers of a job array rank the anchors together, and divide the suffixes into parts.
//!
//! Those that start within a moment of each other form a [`Group`]. A worker that comes later waits
//! for its result, and one that is alone does everything. If a member is lost, the others start again.

use std::time::Duration;

use super::group::{Group, Seat, Seats, open_or_create, wait_for};
use crate::build::Error;
use crate::build::Stage;
use crate::build::builder::{Builder, RankedAnchors, TreeSetup};
use crate::build::folder::Folder;
use crate::build::journal::Part;
use crate::build::parts::PLAN_FILE;
use crate::communicator::{Communicator, SingleProcess};
use crate::input::Notice;
use crate::io::{IoError, IoResult};

const GROUP_FOLDER: &str = "group";
/// The first worker waits this long for others, for each position of the text: about a third of what
/// ranking alone would take it.
const PATIENCE_NANOSECONDS: u64 = 5;
/// Jobs that a scheduler has not started within this time are waiting for a machine.
const MOST_PATIENCE: Duration = Duration::from_secs(30);

/// What a waiting worker finds.
enum Turn<'a> {
    Planned(Vec<Part>),
    Lead(Seat),
    Join(Seat, Group<'a>),
}

/// Returns once there is a plan of so many `parts`, whoever has made it.
pub(super) fn rank_and_plan(
    builder: &mut Builder,
    folder: &Folder,
    parts: usize,
) -> Result<(TreeSetup, Vec<Part>), Error> {
    let (session, group_folder) = (builder.session, folder.work().join(GROUP_FOLDER));
    session.enter(Stage::Rank);
    let (seats, mut own) = (Seats::new(session, &group_folder, parts)?, None);
    loop {
        match next_turn(builder, folder, seats, own.is_none())? {
            Turn::Planned(plan) => {
                let ranking = if own.is_some() { own } else { builder.saved_ranking(folder)? };
                let ranking = ranking.ok_or_else(|| Error::NoPlan(folder.root().to_owned()))?;
                return Ok((builder.set_up_trees(ranking, 0)?, plan));
            }
            Turn::Join(_seat, group) => own = rank_in(builder, None, &group)?,
            Turn::Lead(seat) => {
                own = None;
                let Some(ranking) = lead(builder, folder, seats, &seat)? else { continue };
                let trees = builder.set_up_trees(ranking, 0)?;
                let plan = builder.plan(&trees, folder, &vec![1.0; parts])?;
                Folder::sync_files(&folder.work(), &session.disk)?;
                return Ok((trees, plan));
            }
        }
    }
}

/// A worker that does not `want_group` takes a seat only to lead.
fn next_turn<'a>(
    builder: &Builder,
    folder: &Folder,
    seats: Seats<'a>,
    want_group: bool,
) -> IoResult<Turn<'a>> {
    let mut held: Option<Seat> = None;
    wait_for(builder.session, || {
        if let Some(seat) = &held
            && let Some(group) = seats.find_group(seat)?
        {
            return Ok(held.take().map(|seat| Turn::Join(seat, group)));
        }
        held = seats.take(want_group && held.is_none())?.or(held.take());
        // After the seat is taken, since the last leader has kept it until the plan was saved.
        drop(open_or_create(&folder.work().join(PLAN_FILE))?);
        let planned = builder.saved_plan(folder)?.map(Turn::Planned);
        Ok(planned.or_else(|| held.take_if(|seat| seat.leads()).map(Turn::Lead)))
    })
}

/// Ranks the anchors into `folder`, unless an earlier leader has. `None` if a member was lost.
fn lead(
    builder: &mut Builder,
    folder: &Folder,
    seats: Seats,
    seat: &Seat,
) -> IoResult<Option<RankedAnchors>> {
    if let Some(saved) = builder.saved_ranking(folder)? {
        return Ok(Some(saved));
    }
    let patience =
        Duration::from_nanos(PATIENCE_NANOSECONDS * builder.text.geometry.len).min(MOST_PATIENCE);
    let group =
        seats.form_group(seat, builder.session.options.internals.patience.unwrap_or(patience))?;
    if group.processes() == 1 {
        return builder.rank_anchors(Some(folder), &SingleProcess).map(Some);
    }
    rank_in(builder, Some(folder), &group)
}

fn rank_in(
    builder: &mut Builder,
    folder: Option<&Folder>,
    group: &Group,
) -> IoResult<Option<RankedAnchors>> {
    let (session, workers) = (builder.session, group.processes());
    session.notice(Notice::info(format_args!("{workers} workers rank the anchors together")));
    let ranking =
        builder.rank_anchors(folder, group).and_then(|ranking| group.close().map(|()| ranking));
    match group.explain(ranking) {
        Err(IoError::Deserted) => {
            session.notice(Notice::info("one of them has stopped; ranking again"));
            Ok(None)
        }
        ranking => ranking.map(Some),
    }
}
