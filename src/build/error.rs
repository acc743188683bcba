//! Why a build failed, and what to do about it.

use std::io;
use std::path::PathBuf;

use crate::input::InputError;
use crate::io::IoError;
use crate::resources::Size;

/// Why a build failed. Work that reached a checkpoint stays in the output folder.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input could not be read or parsed.
    #[error(transparent)]
    Input(#[from] InputError),
    /// An option is out of range.
    #[error("{flag} must be {allowed}")]
    #[non_exhaustive]
    InvalidOption {
        /// The option, as the command line spells it.
        flag: &'static str,
        /// Its range.
        allowed: &'static str,
    },
    /// The budget is too small for this text.
    #[error("--memory {given} is too little for this input; --memory {needed} will do")]
    #[non_exhaustive]
    TooLittleMemory {
        /// The budget.
        given: Size,
        /// The least that will do.
        needed: Size,
    },
    /// The input has more distinct tokens than an index can.
    #[error(
        "the input has {distinct} distinct tokens, and an index holds at most {limit}; check \
         --format, or map the values to fewer ids"
    )]
    #[non_exhaustive]
    TooManyTokens {
        /// How many it has.
        distinct: u64,
        /// The most that an index holds.
        limit: u64,
    },
    /// The input has too many tokens for so wide a vocabulary.
    #[error(
        "with {distinct} distinct tokens, an index holds at most {limit} tokens and records; build \
         parts of the input into one folder, which is then searched as a collection"
    )]
    #[non_exhaustive]
    TooLongForVocabulary {
        /// The size of its vocabulary.
        distinct: u64,
        /// The most tokens and records.
        limit: u64,
    },
    /// The output is a finished index.
    #[error("{} is an index already; choose another name, or replace it with --force", .0.display())]
    Exists(PathBuf),
    /// The output is a file, or a folder with things that no build put there.
    #[error("{} exists and is not an index, so it is left alone; choose another name, or delete it if it is a damaged one", .0.display())]
    Foreign(PathBuf),
    /// Another process is building the same output.
    #[error("another process is building {}; wait for it, or choose another name", .0.display())]
    Busy(PathBuf),
    /// The output holds an unfinished build that this one cannot continue.
    #[error(
        "{} holds an unfinished build {difference}; run its command again to finish it, or start \
         over with --force",
        .path.display()
    )]
    #[non_exhaustive]
    OtherBuild {
        /// The output.
        path: PathBuf,
        /// How it differs.
        difference: &'static str,
    },
    /// The folder holds no plan for [`crate::cluster::work`], or a damaged one.
    #[error("{} holds no whole plan; run `era plan` first, or again", .0.display())]
    NoPlan(PathBuf),
    /// The plan has fewer parts.
    #[error("{} has no part {part}; --part goes from 0 to {}", .path.display(), .parts - 1)]
    #[non_exhaustive]
    NoSuchPart {
        /// The output.
        path: PathBuf,
        /// The part that was asked for.
        part: usize,
        /// How many there are.
        parts: usize,
    },
    /// Some parts are not done.
    #[error(
        "{} cannot be finished: {}; run `era work --part K` for each, then finish again",
        .path.display(),
        name_parts(.missing, .damaged, .foreign)
    )]
    #[non_exhaustive]
    Parts {
        /// The output.
        path: PathBuf,
        /// Those that no worker has completed.
        missing: Vec<usize>,
        /// Those that fail their checksums.
        damaged: Vec<usize>,
        /// Those that were built for another plan.
        foreign: Vec<usize>,
    },
    /// MPI cannot be used.
    #[error("cannot run under MPI: {0}")]
    Mpi(&'static str),
    /// The file system cannot hold the index.
    #[error("the index needs about {needed} in {}, which has {free} free; make room and run the same command again", .path.display())]
    #[non_exhaustive]
    NoSpace {
        /// The output.
        path: PathBuf,
        /// An estimate.
        needed: Size,
        /// What is free.
        free: Size,
    },
    /// Scratch files cannot stay within the limit.
    #[error(
        "this input needs more scratch space than --scratch-limit {0}; raise it and run the same command again"
    )]
    ScratchLimit(Size),
    /// io_uring was asked for, and the system forbids it.
    #[error("io_uring is not available here ({0}); use --io auto or --io pread")]
    NoUring(#[source] io::Error),
    /// The system has no locked memory for a ring of this size.
    #[error(
        "the system refuses a ring for --queue-depth {queue_depth}; lower that, raise the limit on \
         locked memory (ulimit -l), or use --io pread"
    )]
    #[non_exhaustive]
    RingTooLarge {
        /// The depth that was asked for.
        queue_depth: usize,
    },
    /// The system refused a file operation.
    #[error("cannot {action} {}: {source}{}", .path.display(), cure(.source))]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: &'static str,
        /// The file; for a scratch file, its folder.
        path: PathBuf,
        /// The system's answer.
        source: io::Error,
    },
    /// Work of an earlier run fails its checksum.
    #[error("{} is damaged; delete the unfinished index and build it again", .0.display())]
    Damaged(PathBuf),
    /// [`Cancel::cancel`](super::Cancel::cancel) was called.
    #[error("the build was stopped; run the same command again to resume it")]
    Cancelled,
}

fn name_parts(missing: &[usize], damaged: &[usize], foreign: &[usize]) -> String {
    let describe = |parts: &[usize], state: &str| match parts {
        [] => None,
        [part] => Some(format!("part {part} is {state}")),
        parts => {
            let numbers: Vec<_> = parts.iter().map(usize::to_string).collect();
            Some(format!("parts {} are {state}", numbers.join(", ")))
        }
    };
    let clauses = [
        describe(missing, "missing"),
        describe(damaged, "damaged"),
        describe(foreign, "of another plan"),
    ];
    clauses.into_iter().flatten().collect::<Vec<_>>().join(", and ")
}

fn cure(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            "; make room, or use --scratch or --scratch-limit, and run the same command again"
        }
        io::ErrorKind::FileTooLarge => {
            "; raise the limit on file size (ulimit -f) and run the same command again"
        }
        io::ErrorKind::OutOfMemory => "; lower --memory and run the same command again",
        io::ErrorKind::NotFound => "; check that its folder exists",
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            "; choose a place that you may write to"
        }
        _ => "; once the cause is mended, the same command resumes the build",
    }
}

impl From<IoError> for Error {
    fn from(error: IoError) -> Self {
        match error {
            IoError::System { action, path, source } => Self::Io { action, path, source },
            IoError::Damaged { path } => Self::Damaged(path),
            IoError::ScratchLimit { limit } => Self::ScratchLimit(Size(limit)),
            IoError::Stopped | IoError::Deserted => Self::Cancelled,
        }
    }
}
