//! Workers of a job array that happen to run at the same time, as a [`Communicator`].
//!
//! They have only a shared folder, and none may count on another to start or to live. So each takes
//! one of a few *seats*, which are file locks. The worker on seat 0 waits a moment for others, and then
//! writes a *roster* of those that it has seen. They are the group. A message is a file, and a
//! member whose seat is free or has changed hands has left, which ends the group.
//!
//! NFS caches that a name does not exist, so a file that is waited for is opened so as to create it.

use std::fs::{self, File, TryLockError};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::build::checkpoint;
use crate::build::folder::remove;
use crate::build::session::Session;
use crate::communicator::Communicator;
use crate::file_system::Lock;
use crate::io::{Context, DiskFile, IoError, IoResult, at};
use crate::monitor::Counter;
use crate::trace::FileRole;

/// Every member reads all that the others write, so more would gain little.
const MOST_SEATS: usize = 16;
const ROSTER_FILE: &str = "roster";
/// A wait sleeps for a quarter of what it has lasted, within these bounds.
const SHORTEST_SLEEP: Duration = Duration::from_micros(500);
const LONGEST_SLEEP: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Member {
    seat: usize,
    /// Random, and new whenever a seat is taken.
    id: u64,
}

/// The seats of one build.
#[derive(Clone, Copy)]
pub(super) struct Seats<'a> {
    session: &'a Session<'a>,
    folder: &'a Path,
    count: usize,
}

/// A seat that this process holds.
pub(super) struct Seat {
    member: Member,
    _lock: Lock,
}

impl Seat {
    /// Whether it is this process that forms the group.
    pub(super) fn leads(&self) -> bool {
        self.member.seat == 0
    }
}

impl<'a> Seats<'a> {
    /// For so many `workers`, in a `folder` that serves nothing else.
    pub(super) fn new(
        session: &'a Session<'a>,
        folder: &'a Path,
        workers: usize,
    ) -> IoResult<Self> {
        fs::create_dir_all(folder).map_err(at("create", folder))?;
        Ok(Self { session, folder, count: workers.min(MOST_SEATS) })
    }

    /// Takes the leading seat, or with `or_any` the first that is free.
    pub(super) fn take(self, or_any: bool) -> IoResult<Option<Seat>> {
        for seat in 0..if or_any { self.count } else { 1 } {
            if let Some(lock) = self.try_lock(seat, File::try_lock)? {
                let member = Member { seat, id: fastrand::u64(..) };
                checkpoint::save(
                    &self.session.disk,
                    &self.folder.join(format!("seat-{seat}")),
                    &member,
                )?;
                return Ok(Some(Seat { member, _lock: lock }));
            }
        }
        Ok(None)
    }

    fn try_lock(
        self,
        seat: usize,
        lock: fn(&File) -> Result<(), TryLockError>,
    ) -> IoResult<Option<Lock>> {
        let path = self.folder.join(format!("seat-{seat}.lock"));
        let file = open_or_create(&path)?;
        match lock(&file) {
            Err(TryLockError::Error(error)) => Err(at("lock", &path)(error)),
            locked => Ok(locked.ok().map(|()| Lock(file))),
        }
    }

    fn holder(self, seat: usize) -> IoResult<Option<Member>> {
        let is_free = self.try_lock(seat, File::try_lock_shared)?.is_some();
        if is_free { Ok(None) } else { load(&self.folder.join(format!("seat-{seat}"))) }
    }

    /// For the leading `seat`: waits until all seats are taken, but no longer than `patience`.
    pub(super) fn form_group(self, seat: &Seat, patience: Duration) -> IoResult<Group<'a>> {
        let began = Instant::now();
        let members = wait_for(self.session, || {
            let others = (1..self.count).filter_map(|seat| self.holder(seat).transpose());
            let members =
                [Ok(seat.member)].into_iter().chain(others).collect::<IoResult<Vec<_>>>()?;
            Ok((members.len() == self.count || began.elapsed() >= patience).then_some(members))
        })?;
        let roster = self.folder.join(ROSTER_FILE);
        // What the last group has left is of no use.
        if let Some(last) = load::<Vec<Member>>(&roster)? {
            let _ = remove(&self.group(last, 0).folder);
        }
        let group = self.group(members, 0);
        fs::create_dir(&group.folder).map_err(at("create", &group.folder))?;
        checkpoint::save(&self.session.disk, &roster, &group.members)?;
        Ok(group)
    }

    /// The group whose roster has this `seat`, if there is one by now.
    pub(super) fn find_group(self, seat: &Seat) -> IoResult<Option<Group<'a>>> {
        let members: Vec<Member> = load(&self.folder.join(ROSTER_FILE))?.unwrap_or_default();
        let process = members.iter().position(|&member| member == seat.member);
        Ok(process.map(|process| self.group(members, process)))
    }

    fn group(self, members: Vec<Member>, process: usize) -> Group<'a> {
        let folder = self.folder.join(format!("{:016x}", members[0].id));
        Group {
            seats: self,
            folder,
            members,
            process,
            rounds: Counter::default(),
            files: Counter::default(),
        }
    }
}

pub(super) struct Group<'a> {
    seats: Seats<'a>,
    folder: PathBuf,
    members: Vec<Member>,
    process: usize,
    /// How many messages and files this process has contributed.
    rounds: Counter,
    files: Counter,
}

impl Group<'_> {
    /// Waits until no member reads a file any more, and removes this one's.
    pub(super) fn close(&self) -> IoResult<()> {
        self.gather_bytes(b"null".to_vec())?;
        (1..=self.files.get())
            .try_for_each(|file| remove(&self.folder.join(format!("file-{file}-{}", self.process))))
    }

    /// Whether the member is still there, with all its files.
    fn is_present(&self, member: Member) -> IoResult<bool> {
        Ok(self.seats.holder(member.seat)? == Some(member))
    }

    /// An `outcome` that has failed because a member has left says so.
    pub(super) fn explain<T>(&self, outcome: IoResult<T>) -> IoResult<T> {
        let has_left = |&member| self.is_present(member).is_ok_and(|is_present| !is_present);
        match outcome {
            Err(IoError::System { .. })
                if !self.seats.session.monitor.should_stop()
                    && self.members.iter().any(has_left) =>
            {
                Err(IoError::Deserted)
            }
            outcome => outcome,
        }
    }
}

impl Communicator for Group<'_> {
    fn process(&self) -> usize {
        self.process
    }

    fn processes(&self) -> usize {
        self.members.len()
    }

    fn gather_bytes(&self, own: Vec<u8>) -> IoResult<Vec<Vec<u8>>> {
        let (session, round) = (self.seats.session, self.rounds.add(1));
        let path = |process: usize| self.folder.join(format!("message-{round}-{process}"));
        session.disk.write_note(&path(self.process), 0, &checkpoint::checked_line(&own))?;
        let receive = |(process, &member): (usize, &Member)| {
            wait_for(session, || {
                let read =
                    || Ok(checkpoint::checked_bytes(&read(&path(process))?).map(<[u8]>::to_vec));
                match read()? {
                    // It may have written its last message just before it left.
                    None if !self.is_present(member)? => read()?.ok_or(IoError::Deserted).map(Some),
                    message => Ok(message),
                }
            })
        };
        self.members.iter().enumerate().map(receive).collect()
    }

    fn create_file(&self, context: &Context) -> IoResult<Arc<DiskFile>> {
        let name = format!("file-{}-{}", self.files.add(1), self.process);
        context.disk.create(&self.folder.join(name), FileRole::Sample)
    }

    fn gather_files(&self, context: &Context, own: Arc<DiskFile>) -> IoResult<Vec<Arc<DiskFile>>> {
        // Closing a file sends a network file system what was written to it.
        drop(open_or_create(own.path())?);
        let name = own.path().file_name().map(|name| name.to_string_lossy().into_owned());
        let names = (self as &dyn Communicator).gather(&name.unwrap_or_default())?;
        names
            .iter()
            .map(|name| context.disk.open(&self.folder.join(name), FileRole::Sample))
            .collect()
    }
}

/// Calls `ready` until it has a result, or the build is stopped.
pub(super) fn wait_for<T>(
    session: &Session,
    mut ready: impl FnMut() -> IoResult<Option<T>>,
) -> IoResult<T> {
    let began = Instant::now();
    while !session.monitor.should_stop() {
        if let Some(result) = ready()? {
            return Ok(result);
        }
        std::thread::sleep((began.elapsed() / 4).clamp(SHORTEST_SLEEP, LONGEST_SLEEP));
    }
    Err(IoError::Stopped)
}

pub(super) fn open_or_create(path: &Path) -> IoResult<File> {
    File::options().read(true).append(true).create(true).open(path).map_err(at("create", path))
}

fn read(path: &Path) -> IoResult<Vec<u8>> {
    let mut bytes = Vec::new();
    open_or_create(path)?.read_to_end(&mut bytes).map_err(at("read", path))?;
    Ok(bytes)
}

/// `None` until the file is whole.
fn load<T: DeserializeOwned>(path: &Path) -> IoResult<Option<T>> {
    Ok(checkpoint::from_line(&read(path)?))
}
