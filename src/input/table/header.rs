//! Finds a table's header and dialect in its first bytes, by the name of a column.

use super::cells::{Cells, Dialect, Quotes};
use super::windows_1252;
use crate::input::error::quoted;
use crate::input::options::{Format, InputOptions};

/// Titles and notes of an export take no more rows than this.
const MOST_TITLE_ROWS: usize = 20;
/// These first rows show whether the quotes of a TSV file are quoting.
const SAMPLED_ROWS: usize = 200;
/// Stands in for the delimiter of a table with one column, whose cells may hold any other.
pub(super) const UNIT_SEPARATOR: u8 = 0x1F;
/// Columns that a message lists.
const LISTED_COLUMNS: usize = 12;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::input) struct Header {
    pub(super) dialect: Dialect,
    /// The rows above it.
    pub(super) title_rows: usize,
    /// They are more than Excel's `sep=;`.
    pub(super) has_title: bool,
    pub(super) columns: usize,
    /// Up to the last one that has a name.
    pub(super) named_columns: usize,
    pub(super) text_column: usize,
    pub(super) name_column: Option<usize>,
    /// Several columns, and as many in the next row: a table whatever the file is called.
    pub(in crate::input) is_clear: bool,
}

#[derive(Default)]
struct Row {
    cells: Vec<String>,
    has_stray_quote: bool,
}

impl Row {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
    }

    /// The columns of this name, or if there is none, those that have it in another case.
    fn columns_named(&self, name: &str) -> Vec<usize> {
        let matching = |is_match: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.cells.len()).filter(|&column| is_match(self.cells[column].trim())).collect()
        };
        let (exact, lower) = (matching(&|cell| cell == name.trim()), name.trim().to_lowercase());
        if exact.is_empty() { matching(&|cell| cell.to_lowercase() == lower) } else { exact }
    }

    fn column(&self, name: &str, flag: &str) -> Result<usize, String> {
        let shown = quoted(name.as_bytes());
        match self.columns_named(name)[..] {
            [column] => Ok(column),
            [] => {
                let names = self.cells.iter().map(|cell| quoted(cell.trim().as_bytes()));
                let names = names.take(LISTED_COLUMNS).collect::<Vec<_>>().join(", ");
                let more = if self.cells.len() > LISTED_COLUMNS { ", ..." } else { "" };
                Err(format!(
                    "the header has no column {shown}; choose one with {flag} (it has: {names}{more})"
                ))
            }
            _ => Err(format!("the header has the column {shown} twice; rename one")),
        }
    }
}

/// The first rows of `head`. Unless `is_whole`, the one that it cuts off is left out.
fn rows(mut head: &[u8], is_whole: bool, dialect: Dialect) -> Vec<Row> {
    let (mut cells, mut rows, mut row) = (Cells::new(dialect), Vec::new(), Row::default());
    let (mut cell, mut filled) = (vec![0; head.len() + 1], 0);
    while rows.len() < SAMPLED_ROWS && (!head.is_empty() || is_whole && !cells.is_at_row_start()) {
        let step = cells.read(head, &mut cell[filled..]);
        (head, filled) = (&head[step.used..], filled + step.written);
        if let Some(quotes) = step.quotes {
            row.cells.push(windows_1252::to_string(&cell[..std::mem::take(&mut filled)]));
            row.has_stray_quote |= quotes == Quotes::Stray;
        }
        rows.extend(step.ends_row.then(|| std::mem::take(&mut row)));
    }
    rows
}

/// The first row that has the column `field`, if only shorter rows stand above it.
fn header_row(rows: &[Row], field: &str) -> Option<usize> {
    let is_header = |&at: &usize| {
        let most_above = rows[at].filled().saturating_sub(1).max(1);
        let has_column = |row: &Row| !row.columns_named(field).is_empty();
        // Under a row that would do too, this may be data of a table with one column.
        let is_confirmed =
            rows.get(at + 1).is_some_and(|next| next.cells.len() == rows[at].cells.len());
        has_column(&rows[at])
            && (is_confirmed || !rows[..at].iter().any(has_column))
            && rows[..at].iter().all(|title| title.filled() <= most_above)
    };
    let candidates = (0..rows.len().min(MOST_TITLE_ROWS + 1)).filter(is_header);
    // A title may be the column's name and nothing else.
    candidates.min_by_key(|&at| (rows[at].filled() == 1, at))
}

impl Header {
    /// `head` is the start of the text, or all of it if `is_whole`. The error says why none fits.
    pub(in crate::input) fn find(
        head: &[u8],
        is_whole: bool,
        format: Format,
        options: &InputOptions,
    ) -> Result<Self, String> {
        let field = options.field_or_default();
        let delimiters = if format == Format::Tsv { b"\t,;|" } else { b",;\t|" };
        let plain = |delimiter| Dialect { delimiter, has_quoting: true, is_padded: false };
        let readings = delimiters.map(|delimiter| {
            let rows = rows(head, is_whole, plain(delimiter));
            let found = header_row(&rows, field);
            (delimiter, rows, found)
        });
        let width = |rows: &[Row], at: usize| rows.get(at).map_or(0, |row| row.cells.len());
        let best = readings.iter().min_by_key(|(_, rows, found)| {
            let columns = width(rows, found.unwrap_or(0));
            (found.is_none(), columns == 1, *found, usize::MAX - columns)
        });
        let (delimiter, rows, found) = best.expect("there are delimiters");
        let title_rows = found.unwrap_or(0);
        let Some(header) = rows.get(title_rows) else {
            return Err("the first 64 KiB hold no whole row, so the table has no header".into());
        };
        let columns = header.cells.len();
        let has_stray_quotes = rows[title_rows..].iter().any(|row| row.has_stray_quote);
        let is_tabbed = *delimiter == b'\t';
        let dialect = Dialect {
            delimiter: if columns > 1 || is_tabbed { *delimiter } else { UNIT_SEPARATOR },
            has_quoting: !(is_tabbed && has_stray_quotes),
            is_padded: header.cells[1..].iter().any(|cell| cell.starts_with(' ')),
        };
        // With padding, quotes are found after it.
        let reread = self::rows(head, is_whole, dialect);
        let header = match dialect.is_padded {
            true => reread.get(title_rows).unwrap_or(header),
            false => header,
        };
        if let Some(name) = options
            .reserved_key
            .as_ref()
            .filter(|name| header.cells.iter().any(|cell| cell.trim() == *name))
        {
            return Err(format!(
                "the header has a column {name:?} already; give --annotate another name"
            ));
        }
        let is_title = |row: &Row| row.filled() > 0 && !row.cells[0].starts_with("sep=");
        let name_field = options.name_field.as_deref();
        Ok(Self {
            dialect,
            title_rows,
            has_title: rows[..title_rows].iter().any(is_title),
            columns: header.cells.len(),
            named_columns: header
                .cells
                .iter()
                .rposition(|cell| !cell.trim().is_empty())
                .unwrap_or(0)
                + 1,
            text_column: header.column(field, "--field")?,
            name_column: name_field.map(|name| header.column(name, "--name-field")).transpose()?,
            is_clear: columns > 1 && width(&reread, title_rows + 1) == columns,
        })
    }
}
