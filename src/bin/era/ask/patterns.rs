//! The patterns of `count` and `locate`, and the contexts of `next`: arguments, and then a file.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use era::index::Index;
use era::input::{Format, InputError, InputOptions, Pattern};
use era::query::{self, Budget, QueryError};

use super::hints::PatternHints;
use crate::failure::tell;
use crate::output::Value;
use crate::spelling::Spelling;

#[derive(clap::Args)]
pub struct PatternFileFlags {
    /// More patterns: one per line, or in any format that build reads; - is standard input
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// The format of FILE, as for build; raw makes all of it one pattern
    #[arg(long = "format", id = "file_format", value_name = "F", requires = "file")]
    file_format: Option<Format>,
    /// The member or column of FILE that holds a pattern [default: text]
    #[arg(long, value_name = "NAME", requires = "file")]
    field: Option<String>,
    /// The member or column of FILE that names a pattern
    #[arg(long, value_name = "NAME", requires = "file", requires = "names")]
    name_field: Option<String>,
    /// Take a bad line or row of FILE as an empty pattern, with a warning
    #[arg(long, requires = "file")]
    skip_bad: bool,
    /// The token id that ends a pattern, if FILE has u16, u32 or an array of one dimension
    #[arg(long, value_name = "ID", requires = "file")]
    separator: Option<u32>,
    /// Show a pattern from FILE by its name; in JSON or a table that is its number
    #[arg(long)]
    names: bool,
}

pub type Patterns<'a> = &'a mut dyn Iterator<Item = Result<Pattern, InputError>>;

impl PatternFileFlags {
    pub fn shown<'a>(&self, pattern: &'a Pattern) -> Value<'a> {
        Value::Text(pattern.name.as_ref().filter(|_| self.names).unwrap_or(&pattern.symbols))
    }

    /// Gives `answer` the `arguments` and then the patterns of the file.
    pub fn with_patterns(
        &self,
        arguments: &[OsString],
        index: &Index,
        budget: &Budget,
        spelling: &Spelling,
        mut hints: PatternHints,
        answer: impl FnOnce(Patterns) -> query::Result,
    ) -> query::Result {
        let mut reading = InputOptions::default();
        (reading.format, reading.field) =
            (self.file_format.unwrap_or_default(), self.field.clone());
        (reading.name_field, reading.skip_bad) = (self.name_field.clone(), self.skip_bad);
        reading.separator = self.separator;
        if self.names && self.file.is_none() {
            tell("warning: --names has no effect without -f");
        }
        let open = |path: &PathBuf| budget.open_patterns_as(path, index, &reading);
        let mut file = self.file.as_ref().map(open).transpose()?;
        let given = arguments.iter().map(|pattern| Ok(pattern.clone().into_vec().into()));
        let all = given.chain(file.iter_mut().flatten()).enumerate();
        let mut patterns = all.map(|(number, pattern)| {
            let pattern = pattern.and_then(|pattern| spelling.complete(pattern));
            pattern.inspect(|pattern| hints.check(pattern, number < arguments.len()))
        });
        answer(&mut patterns).inspect_err(|error| self.tell_place(error, arguments.len()))?;
        file.iter().flat_map(|file| file.warnings()).for_each(tell);
        Ok(())
    }

    /// Says where in the file a pattern stands that made no sense, after so many `arguments`.
    fn tell_place(&self, error: &QueryError, arguments: usize) {
        if let QueryError::EmptyPattern { number, .. } | QueryError::TooManyErrors { number, .. } =
            error
            && let Some(file) = &self.file
            && let Some(own @ 1..) = number.checked_sub(arguments as u64)
        {
            tell(format_args!("stopped at pattern {own} of {}", file.display()));
        }
    }
}
