//! Fields that the rows of several queries share.

use era::Position;
use era::query::{self, Measure, Place, Strand};

use crate::output::{Rows, Value};

/// The length of so many `bytes` at `place`.
pub fn length_at(measure: &Measure, place: &Place, bytes: u64) -> query::Result<u64> {
    measure.length(place.position()..Position(place.position().0 + bytes))
}

/// Adds the fields `record` and `start` under the given `names`.
pub fn place_fields(
    rows: &mut Rows,
    names: [&str; 2],
    measure: &Measure,
    place: &Place,
) -> query::Result {
    rows.field(names[0], Value::Text(place.record.name()))?;
    Ok(rows.field(names[1], Value::Number(measure.offset(place)?))?)
}

/// Adds the three fields that start a row of BED.
pub fn bed_fields(rows: &mut Rows, measure: &Measure, place: &Place, bytes: u64) -> query::Result {
    let start = measure.offset(place)?;
    rows.bed_name("record", place.record.name())?;
    rows.field("start", Value::Number(start))?;
    Ok(rows.field("end", Value::Number(start + length_at(measure, place, bytes)?))?)
}

/// `+` or `-`, as in BED.
pub fn strand_sign(strand: Strand) -> Value<'static> {
    Value::Text(if strand == Strand::Forward { b"+" } else { b"-" })
}
