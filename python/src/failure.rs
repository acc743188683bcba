//! From the library's errors, and its panics, to Python's exceptions.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use era::input::InputError;
use era::query::{QueryError, SpillError};
use era::resources::Size;
use era::{build, dedup, export, index};
use pyo3::PyErr;
use pyo3::exceptions::{PyException, PyMemoryError, PyOSError, PyValueError};

use crate::memory::{BUILD, QUERIES};

pyo3::create_exception!(
    era_tree,
    Error,
    PyException,
    "An index is damaged or unfinished, an input is malformed, or the work cannot be done."
);

/// The flags that the library's messages name, and that are keywords here.
const FLAGS: &str = "against annotate block-size chars concurrent-trees direct drop-over field force \
    format ignore-case io iupac keep-case memory method name-field no-derive no-grouping no-parking \
    no-seek no-sharing queue-depth r-buffer range scratch scratch-limit separator skip-bad skip-gap \
    threads tokenizer";

/// An exception that can be made without the interpreter.
pub struct Failure {
    kind: Kind,
    message: String,
}

enum Kind {
    Era,
    Value,
    Memory,
    /// Python picks the subclass of `OSError` by this number.
    Os(i32),
}

pub type Result<T = ()> = std::result::Result<T, Failure>;

impl Failure {
    pub fn value(message: impl ToString) -> Self {
        Self { kind: Kind::Value, message: message.to_string() }
    }

    pub fn memory(message: impl ToString) -> Self {
        Self { kind: Kind::Memory, message: message.to_string() }
    }

    fn needing(memory: Size) -> Self {
        Self::value(format!("there is too little memory for this; memory=\"{memory}\" will do"))
    }

    pub fn replaced(index: &Path) -> Self {
        let message = format!("{} has changed since it was opened; open it again", index.display());
        Self { kind: Kind::Era, message }
    }

    /// Without a `kind`, it is an `OSError` if the system has caused it.
    fn of(error: &(dyn std::error::Error + 'static), kind: Option<Kind>) -> Self {
        let mut causes = std::iter::successors(Some(error), |&error| error.source());
        let number = causes.find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error());
        let kind = kind.or(number.map(Kind::Os)).unwrap_or(Kind::Era);
        Self { kind, message: with_keywords(&error.to_string()) }
    }
}

impl From<Failure> for PyErr {
    fn from(Failure { kind, message }: Failure) -> Self {
        match kind {
            Kind::Era => Error::new_err(message),
            Kind::Value => PyValueError::new_err(message),
            Kind::Memory => PyMemoryError::new_err(message),
            Kind::Os(number) => PyOSError::new_err((number, message)),
        }
    }
}

/// Makes a failure of a panic in `work`.
pub fn catching<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Failure {
            kind: Kind::Era,
            message: format!("internal error; please report it: {text}"),
        })
    })
}

/// Spells `--name-field` in a message as `` `name_field` ``.
pub fn with_keywords(message: &str) -> String {
    let respell = |word: &str| {
        let bare = word.trim_end_matches([',', ';', ':', '.', ')']);
        let flag = bare.strip_prefix("--").filter(|&flag| FLAGS.split(' ').any(|it| it == flag));
        let flag = flag.or((bare == "-l").then_some("min-length"))?;
        Some(format!("`{}`{}", flag.replace('-', "_"), &word[bare.len()..]))
    };
    let words = message.split(' ').map(|word| respell(word).unwrap_or_else(|| word.to_owned()));
    words.collect::<Vec<_>>().join(" ")
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::of(&error, None)
    }
}

impl From<SpillError> for Failure {
    fn from(error: SpillError) -> Self {
        Self::of(&error, None)
    }
}

impl From<index::Error> for Failure {
    fn from(error: index::Error) -> Self {
        use index::Error::*;
        let kind = match error {
            TooLittleMemory(needed) => return Self::needing(QUERIES.memory_for(needed)),
            Missing(_) => Some(Kind::Os(libc::ENOENT)),
            OutOfRange { .. } | EmptyPattern | HoldsTokens(_) | HoldsBytes(_) => Some(Kind::Value),
            _ => None,
        };
        Self::of(&error, kind)
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        use InputError::*;
        let is_of_value = matches!(
            error,
            Record { .. }
                | UnexpectedTokens { .. }
                | Untokenizable { .. }
                | Empty { .. }
                | StdinTwice
        );
        Self::of(&error, is_of_value.then_some(Kind::Value))
    }
}

impl From<QueryError> for Failure {
    fn from(error: QueryError) -> Self {
        match error {
            QueryError::Index(error) => error.into(),
            QueryError::Input(error) => error.into(),
            error => Self::of(&error, error.is_usage().then_some(Kind::Value)),
        }
    }
}

impl From<export::Error> for Failure {
    fn from(error: export::Error) -> Self {
        match error {
            export::Error::Index(error) => error.into(),
            error => Self::of(&error, Some(Kind::Value)),
        }
    }
}

impl From<build::Error> for Failure {
    fn from(error: build::Error) -> Self {
        use build::Error::*;
        let kind = match error {
            Input(error) => return error.into(),
            TooLittleMemory { needed, .. } => return Self::needing(BUILD.memory_for(needed)),
            InvalidOption { .. } => Some(Kind::Value),
            Exists(_) | Foreign(_) => Some(Kind::Os(libc::EEXIST)),
            NoSpace { .. } => Some(Kind::Os(libc::ENOSPC)),
            _ => None,
        };
        Self::of(&error, kind)
    }
}

impl From<dedup::Error> for Failure {
    fn from(error: dedup::Error) -> Self {
        use dedup::Error::*;
        let kind = match error {
            Input(error) => return error.into(),
            Build(error) => return error.into(),
            Query(error) => return error.into(),
            Exists(_) => Some(Kind::Os(libc::EEXIST)),
            IsInput(_) | SameOutput(_) | NoAnnotation { .. } | NoField(_) => Some(Kind::Value),
            _ => None,
        };
        Self::of(&error, kind)
    }
}
