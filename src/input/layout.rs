//! Where a record stands in its file, for a sink that writes the file again.
//!
//! Offsets count the bytes that the parser has been fed.

use std::ops::Range;

/// A parser tells it before the end of the record that it is about.
pub(crate) enum Layout<'a> {
    /// What follows the name in a header of FASTA or FASTQ.
    Description(&'a [u8]),
    Object(ObjectLayout),
    /// The header of a table.
    Header(RowLayout),
    Row(RowLayout),
    /// A separator of ids. It comes after the end of the record before it.
    Separator,
}

#[derive(Clone, Default)]
pub(crate) struct ObjectLayout {
    /// The comma before it in an array.
    pub(super) comma: Option<u64>,
    /// With its braces.
    pub(super) object: Range<u64>,
    /// The field's string without its quotes, or its list without its brackets; `None` if the
    /// element is bad.
    pub(super) string: Option<Range<u64>>,
    /// It has the member that the options reserve.
    pub(super) has_reserved_key: bool,
}

#[derive(Clone, Default)]
pub(crate) struct RowLayout {
    /// Without its line end.
    pub(super) row: Range<u64>,
    /// The field's cell, with its quotes.
    pub(super) cell: Range<u64>,
    pub(super) is_quoted: bool,
    /// Where the last cell under the header ends, and how many more the header has.
    pub(super) last_cell_end: u64,
    pub(super) missing_cells: usize,
    /// `None` in a table of one column.
    pub(super) delimiter: Option<u8>,
    pub(super) has_quoting: bool,
}
