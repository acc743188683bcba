//! Counts and lists the occurrences of one pattern, taken as `era count` and `era locate` take it.

use std::ops::Range;

use super::cursor::Leaves;
use super::error::{Error, Result};
use super::reader::Index;
use super::records::Record;
use crate::units::{Position, Rank};

/// Where a pattern occurs: the symbols `start..end` of a record, as in a line of BED.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Occurrence {
    /// The record that it lies in.
    pub record: Record,
    /// The offset of its first symbol in the record, from 0.
    pub start: u64,
    /// The offset after its last symbol.
    pub end: u64,
}

/// The occurrences of a pattern, from [`Index::locate`]. It ends after an error.
#[derive(Debug)]
pub struct Occurrences<'a> {
    index: &'a Index,
    /// The member that `leaves` are of, and the later ones with their ranks.
    member: &'a Index,
    later: std::vec::IntoIter<(&'a Index, Range<Rank>)>,
    leaves: Leaves<'a>,
    pattern_len: u64,
    /// The record of the previous occurrence, which saves a look-up if the next is in it too.
    last_record: Option<Record>,
}

impl Index {
    /// How often `pattern` occurs, overlapping occurrences included. It takes one search, however
    /// many there are.
    ///
    /// As in `era count`, the pattern is [folded](Index::fold_case) as the text was, and an empty
    /// one is [`Error::EmptyPattern`].
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let (input, path) = (folder.path().join("genome.fa"), folder.path().join("genome.era"));
    /// std::fs::write(&input, ">one\nGATTACA\n>two\nttacatta\n")?;
    /// era::build::build(&[input], &path, &Default::default(), |_| {})?;
    ///
    /// let index = era::index::Index::open(&path)?;
    /// assert_eq!(index.count(b"tta")?, 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn count(&self, pattern: &[u8]) -> Result<u64> {
        Ok(self.find_folded(pattern)?.iter().map(|(_, ranks)| ranks.end.0 - ranks.start.0).sum())
    }

    /// Like [`Index::count`], for an index of tokens.
    pub fn count_tokens(&self, pattern: &[u32]) -> Result<u64> {
        if pattern.is_empty() {
            return Err(Error::EmptyPattern);
        }
        let count =
            |member: &Self| member.find_tokens(pattern).map(|ranks| ranks.end.0 - ranks.start.0);
        self.members().iter().map(count).sum()
    }

    /// The occurrences of `pattern`, which is taken as by [`Index::count`].
    ///
    /// They come in suffix order, that is sorted by the text that follows them, and are read as
    /// they are asked for. The iterator takes about 300K beside the cache, however many there are.
    /// A collection gives them member by member.
    /// For text order, both strands or approximate matches, see [`crate::query::locate`].
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let (input, path) = (folder.path().join("genome.fa"), folder.path().join("genome.era"));
    /// std::fs::write(&input, ">one\nGATTACA\n>two\nttacatta\n")?;
    /// era::build::build(&[input], &path, &Default::default(), |_| {})?;
    ///
    /// let index = era::index::Index::open(&path)?;
    /// let mut lines = Vec::new();
    /// for hit in index.locate(b"tta")? {
    ///     let hit = hit?;
    ///     lines.push(format!("{} {} {}", hit.record.name().escape_ascii(), hit.start, hit.end));
    /// }
    /// assert_eq!(lines, ["two 5 8", "one 2 5", "two 0 3"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn locate(&self, pattern: &[u8]) -> Result<Occurrences<'_>> {
        Ok(Occurrences {
            index: self,
            member: self,
            later: self.find_folded(pattern)?.into_iter(),
            leaves: self.leaves(Rank(0)..Rank(0)),
            pattern_len: pattern.len() as u64,
            last_record: None,
        })
    }

    /// Each member, with the ranks of the pattern there.
    fn find_folded(&self, pattern: &[u8]) -> Result<Vec<(&Self, Range<Rank>)>> {
        self.holds::<u8>()?;
        if pattern.is_empty() {
            return Err(Error::EmptyPattern);
        }
        let mut folded = pattern.to_vec();
        self.fold_case(&mut folded);
        self.members().iter().map(|member| Ok((member, member.find(&folded)?))).collect()
    }
}

impl Occurrences<'_> {
    fn at(&mut self, position: Position) -> Result<Occurrence> {
        let record = match self.last_record.take().filter(|record| record.contains(position)) {
            Some(record) => record,
            None => self.index.record_at(position)?,
        };
        let start = position.0 - record.start().0;
        self.last_record = Some(record.clone());
        Ok(Occurrence { record, start, end: start + self.pattern_len })
    }
}

impl Iterator for Occurrences<'_> {
    type Item = Result<Occurrence>;

    fn next(&mut self) -> Option<Self::Item> {
        let leaf = loop {
            if let Some(leaf) = self.leaves.next() {
                break leaf;
            }
            let (member, ranks) = self.later.next()?;
            (self.member, self.leaves) = (member, member.leaves(ranks));
        };
        let occurrence = leaf.and_then(|leaf| self.at(self.member.in_collection(leaf.position)));
        Some(occurrence.inspect_err(|_| {
            self.leaves.stop();
            self.later = Default::default();
        }))
    }
}
