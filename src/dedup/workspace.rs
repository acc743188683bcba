//! The unfinished work, in a hidden folder among the outputs.
//!
//! Syncing each of a million small outputs would take hours, so they are written in *batches*. A
//! batch is a folder with whole files and the progress that they make. It is synced and renamed to
//! `ready`, and only then are its files moved to their places. After a kill, a ready batch is
//! completed and any other is discarded.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Summary;
use super::error::{Error, Result, writing};
use crate::cancel::Cancel;
use crate::file_system::{Lock, names, remove, where_supported};
use crate::input::{InputOptions, Inputs, copy_pipe};

pub(super) const WORKSPACE: &str = ".era-dedup";
const LOCK: &str = "lock";
const PIPES: &str = "pipes";
const OPEN_BATCH: &str = "batch";
const READY_BATCH: &str = "ready";
/// These two are in a batch, and the progress is then moved up.
const FILES: &str = "files";
const PROGRESS: &str = "progress";
/// A process that was killed holds its lock until its last writes have ended.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
const LOCK_INTERVAL: Duration = Duration::from_millis(20);
/// A batch is open for at least this long, and so many times as long as the last took to publish.
const LEAST_BATCH_TIME: Duration = Duration::from_secs(if cfg!(test) { 0 } else { 2 });
const BATCH_TIME_RATIO: u32 = if cfg!(test) { 0 } else { 10 };

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Progress {
    /// Stands for the inputs and the options.
    job: u64,
    /// So many inputs have been written.
    pub(super) files: u64,
    /// So many of those got no output.
    pub(super) files_left_out: u64,
    pub(super) summary: Summary,
}

impl Progress {
    pub(super) fn start_over(&mut self) {
        *self = Self { job: self.job, ..Self::default() };
    }
}

pub(super) struct Workspace {
    folder: PathBuf,
    path: PathBuf,
    has_created_folder: bool,
    lock: Lock,
}

impl Workspace {
    pub(super) fn claim(folder: &Path) -> Result<Self> {
        let (path, has_created_folder) = (folder.join(WORKSPACE), !folder.exists());
        fs::create_dir_all(&path).map_err(writing(folder))?;
        let lock = File::create(path.join(LOCK)).map_err(writing(&path))?;
        let began = Instant::now();
        // Any other error is that of a file system without locks.
        while let Err(TryLockError::WouldBlock) = lock.try_lock() {
            if began.elapsed() > LOCK_PATIENCE {
                return Err(Error::Busy(folder.to_owned()));
            }
            std::thread::sleep(LOCK_INTERVAL);
        }
        Ok(Self { folder: folder.to_owned(), path, has_created_folder, lock: Lock(lock) })
    }

    /// That of the outputs.
    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// The `inputs`, with each pipe replaced by a copy of all that it gives.
    pub(super) fn copy_pipes(&self, inputs: &[PathBuf], cancel: &Cancel) -> Result<Vec<PathBuf>> {
        let copy = |(number, input): (usize, &PathBuf)| {
            let is_stdin = input.as_os_str() == "-";
            if !is_stdin && (input.is_file() || input.is_dir()) {
                return Ok(input.clone());
            }
            // Its extension may tell its format.
            let name = input.file_name().filter(|_| !is_stdin).unwrap_or("stdin".as_ref());
            let path = self.path.join(PIPES).join(number.to_string()).join(name);
            let new = self.path.join("pipe.partial");
            copy_pipe(input, &create(&new, 0o666)?, cancel)?.map_err(writing(&new))?;
            // An earlier run's work is known by its copy's inode and times.
            match has_same_bytes(&new, &path) {
                Ok(true) => fs::remove_file(&new),
                _ => create_parent(&path).and_then(|()| fs::rename(&new, &path)),
            }
            .map_err(writing(&path))?;
            Ok(path)
        };
        inputs.iter().enumerate().map(copy).collect()
    }

    /// The place for a `kind` of work with this `identity`. Any other of that kind is removed.
    pub(super) fn only(&self, kind: &str, identity: u64) -> Result<PathBuf> {
        let own = format!("{kind}-{identity:016x}");
        self.remove_if(|name| name.starts_with(kind) && name != own)?;
        Ok(self.path.join(own))
    }

    pub(super) fn remove_all(&self, kind: &str) -> Result {
        self.remove_if(|name| name.starts_with(kind))
    }

    fn remove_if(&self, is_unwanted: impl Fn(&str) -> bool) -> Result {
        let all = names(&self.path).map_err(writing(&self.path))?;
        let mut unwanted = all.iter().filter(|name| is_unwanted(&name.to_string_lossy()));
        unwanted.try_for_each(|name| remove(&self.path.join(name))).map_err(writing(&self.path))
    }

    /// How far earlier runs of this `job` have come.
    pub(super) fn resume(&self, job: u64, force: bool) -> Result<Progress> {
        let load = |folder: &Path| {
            let progress: Progress =
                serde_json::from_slice(&fs::read(folder.join(PROGRESS)).ok()?).ok()?;
            (progress.job == job).then_some(progress)
        };
        if load(&self.path.join(READY_BATCH)).is_some() {
            self.move_ready_files(force)?;
        }
        self.remove_if(|name| name == READY_BATCH || name == OPEN_BATCH)?;
        Ok(load(&self.path).unwrap_or(Progress { job, ..Progress::default() }))
    }

    pub(super) fn start_batch(&self) -> Batch<'_> {
        Batch { workspace: self, due: Instant::now() + LEAST_BATCH_TIME }
    }

    fn sync(&self) -> Result {
        where_supported(rustix::fs::syncfs(&self.lock.0).map_err(io::Error::from))
            .map_err(writing(&self.folder))
    }

    fn move_ready_files(&self, force: bool) -> Result {
        let ready = self.path.join(READY_BATCH);
        let files = Inputs::resolve(&[ready.join(FILES)], None)?;
        files.for_each_file(&InputOptions::of_all_bytes(), |file, _| {
            let output = self.folder.join(&file.name);
            if !force && output.symlink_metadata().is_ok() {
                return Err(Error::Exists(output));
            }
            create_parent(&output)
                .and_then(|()| fs::rename(&file.path, &output))
                .map_err(writing(&output))
        })?;
        self.sync()?;
        fs::rename(ready.join(PROGRESS), self.path.join(PROGRESS)).map_err(writing(&self.path))?;
        self.remove_all(READY_BATCH)
    }

    /// Once all is done. The progress goes last, so that a kill leaves a job that knows it is done.
    pub(super) fn remove(self) -> Result {
        self.remove_if(|name| name != PROGRESS && name != LOCK)?;
        drop(self.lock);
        remove(&self.path).map_err(writing(&self.path))
    }

    /// After an error, keeps only what another run can use.
    pub(super) fn abandon(self) {
        // The error that led here is the one to report.
        let _ = self.remove_if(|name| name == OPEN_BATCH || name.ends_with(".partial"));
        if names(&self.path)
            .is_ok_and(|names| names.iter().all(|name| name == LOCK || name == PIPES))
        {
            let (folder, has_created_folder) = (self.folder.clone(), self.has_created_folder);
            if self.remove().is_ok() && has_created_folder {
                let _ = fs::remove_dir(folder);
            }
        }
    }
}

fn create_parent(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)
}

fn create(path: &Path, mode: u32) -> Result<File> {
    let open = || File::options().write(true).create(true).truncate(true).mode(mode).open(path);
    create_parent(path).and_then(|()| open()).map_err(writing(path))
}

fn has_same_bytes(a: &Path, b: &Path) -> io::Result<bool> {
    let (mut a, mut b) = (BufReader::new(File::open(a)?), BufReader::new(File::open(b)?));
    loop {
        let (ours, theirs) = (a.fill_buf()?, b.fill_buf()?);
        let count = ours.len().min(theirs.len());
        if count == 0 || ours[..count] != theirs[..count] {
            return Ok(ours.is_empty() && theirs.is_empty());
        }
        a.consume(count);
        b.consume(count);
    }
}

pub(super) struct Batch<'a> {
    workspace: &'a Workspace,
    due: Instant,
}

impl Batch<'_> {
    fn files(&self) -> PathBuf {
        self.workspace.path.join(OPEN_BATCH).join(FILES)
    }

    /// It is no more open to others than an input of this `mode`.
    pub(super) fn create(&self, name: &Path, mode: u32) -> Result<File> {
        create(&self.files().join(name), mode & 0o777 | 0o600)
    }

    /// The input of this `name` gets no output. With `force`, an earlier one is removed.
    pub(super) fn leave_out(&self, name: &Path, force: bool) -> Result {
        let earlier = force.then(|| self.workspace.folder.join(name));
        [self.files().join(name)].into_iter().chain(earlier).try_for_each(|path| {
            match fs::remove_file(&path) {
                Err(error) if error.kind() != ErrorKind::NotFound => Err(writing(&path)(error)),
                _ => Ok(()),
            }
        })
    }

    pub(super) fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    /// Moves its files to their places if `check` allows, and starts the next batch.
    pub(super) fn publish(
        &mut self,
        progress: &Progress,
        force: bool,
        check: impl Fn() -> Result,
    ) -> Result {
        let (started, path) = (Instant::now(), &self.workspace.path);
        check()?;
        let open = path.join(OPEN_BATCH);
        let saved = serde_json::to_vec(progress).expect("it has only numbers");
        fs::create_dir_all(self.files())
            .and_then(|()| fs::write(open.join(PROGRESS), saved))
            .map_err(writing(&open))?;
        self.workspace.sync()?;
        fs::rename(&open, path.join(READY_BATCH)).map_err(writing(&open))?;
        self.workspace.move_ready_files(force)?;
        self.due = Instant::now() + LEAST_BATCH_TIME.max(started.elapsed() * BATCH_TIME_RATIO);
        Ok(())
    }
}
