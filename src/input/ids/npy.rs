//! The header of NumPy's `.npy`: a mark, a version, a length, and a dictionary in Python's syntax.

use std::ops::Range;

use super::number::{IdType, NumberKind};
use crate::input::error::quoted;

pub(in crate::input) const MARK: &[u8] = b"\x93NUMPY";

pub(in crate::input) struct NpyHeader {
    /// All before the numbers.
    pub(in crate::input) bytes: Vec<u8>,
    pub(in crate::input) id_type: IdType,
    /// The first dimension, and the second if there is one.
    pub(in crate::input) length: u64,
    pub(in crate::input) row_length: Option<u64>,
    pub(super) data_bytes: u64,
    /// Where `length` stands in `bytes`.
    length_digits: Range<usize>,
}

impl NpyHeader {
    /// The error is a problem in words.
    pub(in crate::input) fn parse(head: &[u8]) -> Result<Self, String> {
        let damaged = || "the array's header is damaged or truncated; save it again".to_owned();
        let (start, length) = match *head.strip_prefix(MARK).ok_or(
            "this does not start as a NumPy array does; if it holds bare ids, as numpy.memmap and \
             tofile write them, read it with --format u16 or u32",
        )? {
            [1, 0, a, b, ..] => (MARK.len() + 4, u32::from_le_bytes([a, b, 0, 0])),
            [2 | 3, 0, a, b, c, d, ..] => (MARK.len() + 6, u32::from_le_bytes([a, b, c, d])),
            [version @ (4..), ..] => {
                return Err(format!(
                    "the array has version {version}; save it in version 1, 2 or 3"
                ));
            }
            _ => return Err(damaged()),
        };
        let bytes = head.get(..start + length as usize).ok_or_else(damaged)?;
        let value = |key: &str| {
            let at = memchr::memmem::find(&bytes[start..], key.as_bytes())?;
            let colon = bytes[start + at + key.len()..].get(1..)?.trim_ascii_start();
            Some(colon.strip_prefix(b":")?.trim_ascii_start())
        };
        let id_type = parse_type(value("descr").ok_or_else(damaged)?)?;
        let tuple =
            value("shape").and_then(|shape| shape.strip_prefix(b"(")).ok_or_else(damaged)?;
        let shape = parse_shape(tuple).ok_or_else(damaged)?;
        let is_by_columns = value("fortran_order").ok_or_else(damaged)?.starts_with(b"True");
        let (length, row_length) = match shape[..] {
            [length] => (length, None),
            [(2..), (2..)] if is_by_columns => {
                return Err("the array is in Fortran order, column by column; save \
                            numpy.ascontiguousarray of it"
                    .into());
            }
            [(1..), 0] => return Err("the array's rows are empty; leave the file out".into()),
            [rows, row_length] => (rows, Some(row_length)),
            _ => {
                let count = shape.len();
                return Err(format!("the array has {count} dimensions; reshape it to one or two"));
            }
        };
        let data_bytes =
            shape.iter().try_fold(id_type.bytes as u64, |all, &it| all.checked_mul(it));
        let first = bytes.len() - tuple.trim_ascii_start().len();
        let digits = bytes[first..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        Ok(Self {
            bytes: bytes.to_vec(),
            id_type,
            length,
            row_length,
            data_bytes: data_bytes.ok_or_else(damaged)?,
            length_digits: first..first + digits,
        })
    }

    /// The header of such an array with a first dimension that is no longer. It has the same size.
    pub(in crate::input) fn with_length(&self, length: u64) -> Vec<u8> {
        let (mut bytes, width) = (self.bytes.clone(), self.length_digits.len());
        bytes.splice(self.length_digits.clone(), format!("{length:width$}").into_bytes());
        bytes
    }
}

/// From a string such as `'<u2'`.
fn parse_type(value: &[u8]) -> Result<IdType, String> {
    let name =
        value.split(|byte| b"'\"".contains(byte)).nth(1).filter(|_| !value.starts_with(b"["));
    let (order, kind, size) = match name.unwrap_or(b"records") {
        &[order @ (b'<' | b'>' | b'|' | b'='), b'u', size @ (b'1' | b'2' | b'4' | b'8')] => {
            (order, NumberKind::Unsigned, size)
        }
        &[order @ (b'<' | b'>' | b'|' | b'='), b'i', size @ (b'1' | b'2' | b'4' | b'8')] => {
            (order, NumberKind::Signed, size)
        }
        &[order @ (b'<' | b'>' | b'='), b'f', size @ (b'4' | b'8')] => {
            (order, NumberKind::Float, size)
        }
        [_, b'O', ..] => {
            return Err("the array holds Python objects; join its rows with a separator between \
                        them, or save them as lists in Parquet or JSON Lines"
                .into());
        }
        other => {
            return Err(format!(
                "the array's type is {}, which holds no token ids; convert it with \
                 astype('uint32'), or index its bytes with --format raw",
                quoted(other)
            ));
        }
    };
    Ok(IdType { kind, bytes: usize::from(size - b'0'), is_big_endian: order == b'>' })
}

/// From what follows the opening bracket. Python 2 wrote an `L` after each number.
fn parse_shape(tuple: &[u8]) -> Option<Vec<u64>> {
    let inner = str::from_utf8(&tuple[..memchr::memchr(b')', tuple)?]).ok()?;
    let numbers = inner.trim().split_terminator(',').map(|it| it.trim().trim_end_matches('L'));
    numbers.map(|digits| digits.parse().ok().filter(|_| !digits.starts_with('+'))).collect()
}
