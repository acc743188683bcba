//! The commands that ask an index a question.

mod draw;
mod fields;
mod flags;
mod hints;
mod mummer;
mod next;
mod overlap;
mod patterns;
mod search;
mod survey;

pub use self::mummer::with_double_dashes;
use crate::failure::Failure;

#[derive(clap::Subcommand)]
pub enum Question {
    /// Count patterns: pattern, count
    Count(search::CountArgs),
    /// Find patterns, as BED6: record, start, end, pattern, distance, strand
    Locate(search::LocateArgs),
    /// Count what follows a context: context, length used, symbol, count
    Next(next::NextArgs),
    /// List maximal repeated pairs, or the longest repeats
    Repeats(survey::RepeatsArgs),
    /// Find strings that many records share: length, records, string
    Common(survey::CommonArgs),
    /// Count the strings of one length: k-mer, count
    Kmers(survey::KmersArgs),
    /// List the ranges that also occur elsewhere, as BED3
    Dups(survey::DupsArgs),
    /// Find what other texts share with the index: query, start, end, count, record, start
    Overlap(overlap::OverlapArgs),
    /// Draw a part of the suffix tree
    Tree(draw::TreeArgs),
    /// Find maximal matches between genomes, with the flags and layout of MUMmer 3
    Mummer(mummer::MummerArgs),
}

pub fn run(question: Question) -> Result<(), Failure> {
    let answered = match question {
        Question::Count(args) => search::count(args),
        Question::Locate(args) => search::locate(args),
        Question::Next(args) => next::run(args),
        Question::Repeats(args) => survey::repeats(args),
        Question::Common(args) => survey::common(args),
        Question::Kmers(args) => survey::kmers(args),
        Question::Dups(args) => survey::dups(args),
        Question::Overlap(args) => overlap::run(args),
        Question::Tree(args) => draw::run(args),
        Question::Mummer(args) => return mummer::run(args),
    };
    answered.map_err(Failure::of_query)
}
