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

/// Adds the fields `before` and `after`: up to `most` symbols on each side of the `length` at `place`.
pub fn context_fields(
    rows: &mut Rows,
    index: &Index,
    place: &Place,
    length: u64,
    most: u64,
) -> query::Result {
    let (record, end) = (&place.record, place.offset + length);
    let position = |offset: u64| Position(record.start().0 + offset);
    let is_inside_character = |offset| -> query::Result<bool> {
        let mut byte = [0];
        let has_byte = index.is_utf8() && index.read_text(position(offset), &mut byte)? > 0;
        Ok(has_byte && matches!(byte, [0x80..0xc0]))
    };
    let before = place.offset.saturating_sub(most)..place.offset;
    let after = end..end.saturating_add(most).min(record.len());
    for (name, mut side) in [("before", before), ("after", after)] {
        while !side.is_empty() && is_inside_character(side.start)? {
            side.start += 1;
        }
        while !side.is_empty() && is_inside_character(side.end)? {
            side.end -= 1;
        }
        string_field(rows, name, index, position(side.start)..position(side.end))?;
    }
    Ok(())
}

/// `+` or `-`, as in BED.
pub fn strand_sign(strand: Strand) -> Value<'static> {
    Value::Text(if strand == Strand::Forward { b"+" } else { b"-" })
}
