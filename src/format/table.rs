//! Tables of integers, the form of every directory and every block of records.
//!
//! The values of a column lie close together, so a column is stored as its least value and each
//! row's offset from that, packed (frame-of-reference coding). The column 1000, 1003, 1001 becomes
//! the base 1000 and the offsets 0, 3, 1 of two bits each.

use super::bits::{MAX_WIDTH, SLACK, pack, packed_bytes, store, unpack, width_of};

/// The most rows in a table: one byte holds their number less 1.
pub(crate) const MAX_ROWS: usize = 256;
/// One byte for the width and seven for the base.
const COLUMN_HEADER_BYTES: usize = 8;

/// The most bytes that a table of `columns` columns takes, slack included.
pub(super) const fn table_bound(rows: usize, columns: usize) -> usize {
    1 + columns * (COLUMN_HEADER_BYTES + rows * MAX_WIDTH as usize / 8) + SLACK
}

/// The bytes that [`write_table`] needs for `rows`, slack included.
pub(super) fn table_room<const N: usize>(rows: &[[u64; N]]) -> usize {
    let column_bytes = |column: usize| {
        let values = rows.iter().map(|row| row[column]);
        let spread = values.clone().max().unwrap_or(0) - values.min().unwrap_or(0);
        COLUMN_HEADER_BYTES + packed_bytes(rows.len(), width_of(spread))
    };
    1 + (0..N).map(column_bytes).sum::<usize>() + SLACK
}

/// Writes 1 to [`MAX_ROWS`] rows column by column, each as offsets from its least value.
pub(super) fn write_table<const N: usize>(rows: &[[u64; N]], out: &mut [u8]) -> usize {
    out[0] = (rows.len() - 1) as u8;
    let mut at = 1;
    let mut offsets = [0; MAX_ROWS];
    for column in 0..N {
        let base = rows.iter().map(|row| row[column]).min().unwrap_or(0);
        let offsets = &mut offsets[..rows.len()];
        offsets.iter_mut().zip(rows).for_each(|(offset, row)| *offset = row[column] - base);
        let width = width_of(offsets.iter().fold(0, |all, offset| all | offset));
        store(out, at, base << 8 | u64::from(width));
        at += COLUMN_HEADER_BYTES;
        at += pack(offsets, width, &mut out[at..]);
    }
    at
}

/// The bytes of [`write_table`], where an allocation does no harm.
pub(super) fn table_bytes<const N: usize>(rows: &[[u64; N]]) -> Vec<u8> {
    let mut out = vec![0; table_bound(rows.len(), N)];
    let used = write_table(rows, &mut out);
    out.truncate(used);
    out
}

/// The rows of the table that starts `bytes`, and the bytes after it. `bytes` ends in slack.
pub(super) fn read_table<const N: usize>(bytes: &[u8]) -> Option<(Vec<[u64; N]>, &[u8])> {
    let (&last_row, mut rest) = bytes.split_first()?;
    let mut rows = vec![[0; N]; usize::from(last_row) + 1];
    for column in 0..N {
        let (header, packed) = rest.split_first_chunk::<COLUMN_HEADER_BYTES>()?;
        let (base, width) = (u64::from_le_bytes(*header) >> 8, u32::from(header[0]));
        rest = packed.get(packed_bytes(rows.len(), width)..)?;
        if width > MAX_WIDTH || rest.len() < SLACK {
            return None;
        }
        for (index, row) in rows.iter_mut().enumerate() {
            row[column] = base + unpack(packed, index, width);
        }
    }
    Some((rows, &rest[..rest.len() - SLACK]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_reads_back_and_a_truncated_one_does_not() {
        let rows = [[7, 1 << 55, 0], [7, 3, 9], [7, 4, 200]];
        let mut out = vec![0xff; table_bound(3, 3)];
        let used = write_table(&rows, &mut out);
        assert_eq!(table_room(&rows), used + SLACK);
        assert_eq!(read_table(&out[..used + SLACK]), Some((rows.to_vec(), &[][..])));
        assert!((0..used + SLACK).all(|len| read_table::<3>(&out[..len]).is_none()));
    }
}
