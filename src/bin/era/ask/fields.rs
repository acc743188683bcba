//! Fields that the rows of several queries share.

use std::ops::Range;

use era::Position;
use era::index::Index;
use era::query::{self, Place, Strand};

use crate::output::{Rows, Value};

/// Adds the fields `record` and `start` under the given names.
pub fn place_fields(rows: &mut Rows, record: &str, start: &str, place: &Place) -> query::Result {
    rows.field(record, Value::Text(place.record.name()))?;
    Ok(rows.field(start, Value::Number(place.offset))?)
}

/// Adds the three fields that start a row of BED.
pub fn bed_fields(rows: &mut Rows, place: &Place, length: u64) -> query::Result {
    rows.bed_name("record", place.record.name())?;
    rows.field("start", Value::Number(place.offset))?;
    Ok(rows.field("end", Value::Number(place.offset + length))?)
}

/// Adds a field with the text at `positions`, however long.
pub fn string_field(
    rows: &mut Rows,
    name: &str,
    index: &Index,
    positions: Range<Position>,
) -> query::Result {
    rows.field(name, Value::Text(b""))?;
    query::spell(index, positions, |chunk| rows.more_text(chunk))
}

/// `+` or `-`, as in BED.
pub fn strand_sign(strand: Strand) -> Value<'static> {
    Value::Text(if strand == Strand::Forward { b"+" } else { b"-" })
}
