//! Token ids as they are stored, in binary or in decimal. An error is a flaw in words.

use crate::input::error::quoted;

/// The flaws of a number that is no id.
const NEGATIVE: &str = "is negative, and a token id is not";
const FRACTIONAL: &str = "is not a whole number, as a token id is";
const TOO_LARGE: &str = "is too large for a token id, which is below 2^32";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::input) enum NumberKind {
    Unsigned,
    Signed,
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::input) struct IdType {
    pub(super) kind: NumberKind,
    /// 1, 2, 4 or 8, and for floats one of the last two.
    pub(in crate::input) bytes: usize,
    pub(super) is_big_endian: bool,
}

impl IdType {
    pub(in crate::input) const U16: Self = Self::little(NumberKind::Unsigned, 2);
    pub(in crate::input) const U32: Self = Self::little(NumberKind::Unsigned, 4);

    pub(super) const fn little(kind: NumberKind, bytes: usize) -> Self {
        Self { kind, bytes, is_big_endian: false }
    }

    /// The largest id that it holds.
    pub(super) fn largest(self) -> u32 {
        let bits = 8 * self.bytes as u32 - u32::from(self.kind == NumberKind::Signed);
        u32::MAX >> u32::BITS.saturating_sub(bits)
    }

    /// Appends the ids of whole numbers, up to the first that is none.
    fn decode(self, bytes: &[u8], out: &mut Vec<u32>) -> Result<(), String> {
        match self.bytes {
            1 => self.decode_sized::<1>(bytes, out),
            2 => self.decode_sized::<2>(bytes, out),
            4 => self.decode_sized::<4>(bytes, out),
            _ => self.decode_sized::<8>(bytes, out),
        }
    }

    fn decode_sized<const BYTES: usize>(
        self,
        bytes: &[u8],
        out: &mut Vec<u32>,
    ) -> Result<(), String> {
        let unused_bits = u64::BITS - 8 * BYTES as u32;
        let numbers = bytes.as_chunks::<BYTES>().0.iter().map(|stored| {
            let mut wide = [0; 8];
            wide[..BYTES].copy_from_slice(stored);
            u64::from_le_bytes(wide)
        });
        // The usual case has no branch, so that it is vectorized.
        let is_plain = self.kind != NumberKind::Float && !self.is_big_endian;
        if is_plain && numbers.clone().fold(0, |all, bits| all | bits) <= u64::from(self.largest())
        {
            out.extend(numbers.map(|bits| bits as u32));
            return Ok(());
        }
        for bits in numbers {
            let bits = if self.is_big_endian { bits.swap_bytes() >> unused_bits } else { bits };
            out.push(match self.kind {
                NumberKind::Unsigned => check_id(bits.into()),
                NumberKind::Signed => {
                    check_id(((bits << unused_bits) as i64 >> unused_bits).into())
                }
                NumberKind::Float if BYTES == 4 => check_float(f32::from_bits(bits as u32).into()),
                NumberKind::Float => check_float(f64::from_bits(bits)),
            }?);
        }
        Ok(())
    }

    /// Appends an `id` that was read as this type.
    pub(in crate::input) fn encode(self, id: u32, out: &mut Vec<u8>) {
        let bits = match (self.kind, self.bytes) {
            (NumberKind::Float, 4) => (id as f32).to_bits().into(),
            (NumberKind::Float, _) => f64::from(id).to_bits(),
            _ => u64::from(id),
        };
        match self.is_big_endian {
            true => out.extend_from_slice(&bits.to_be_bytes()[8 - self.bytes..]),
            false => out.extend_from_slice(&bits.to_le_bytes()[..self.bytes]),
        }
    }
}

/// Reads ids from chunks that may end inside one.
pub(in crate::input) struct IdDecoder {
    pub(in crate::input) id_type: IdType,
    /// The first bytes of the next number.
    pub(super) partial: Vec<u8>,
}

impl IdDecoder {
    pub(in crate::input) fn new(id_type: IdType) -> Self {
        Self { id_type, partial: Vec::new() }
    }

    /// Appends the ids that end in `chunk`, up to the first number that is none.
    pub(in crate::input) fn decode(
        &mut self,
        mut chunk: &[u8],
        out: &mut Vec<u32>,
    ) -> Result<(), String> {
        let width = self.id_type.bytes;
        if !self.partial.is_empty() {
            let (missing, rest) = chunk.split_at(chunk.len().min(width - self.partial.len()));
            self.partial.extend_from_slice(missing);
            if self.partial.len() < width {
                return Ok(());
            }
            self.id_type.decode(&self.partial, out)?;
            chunk = rest;
        }
        chunk[chunk.len() - chunk.len() % width..].clone_into(&mut self.partial);
        self.id_type.decode(chunk, out)
    }
}

pub(in crate::input) fn check_id(number: i128) -> Result<u32, String> {
    let flaw = if number < 0 { NEGATIVE } else { TOO_LARGE };
    u32::try_from(number).map_err(|_| format!("{number} {flaw}"))
}

fn check_float(number: f64) -> Result<u32, String> {
    let flaw = match number as u32 {
        id if f64::from(id) == number => return Ok(id),
        _ if number < 0.0 => NEGATIVE,
        _ if number > f64::from(u32::MAX) => TOO_LARGE,
        _ => FRACTIONAL,
    };
    Err(format!("{number:?} {flaw}"))
}

/// The id that `word` has in decimal. Zeros may follow a point, as in a column that was once floats.
pub(in crate::input) fn parse_id(word: &[u8]) -> Result<u32, String> {
    let (digits, rest) =
        word.split_at(word.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let is_whole = match rest {
        [] => true,
        [b'.', fraction @ ..] => fraction.iter().all(|&digit| digit == b'0'),
        _ => false,
    };
    let append = |id: u32, &digit: &u8| id.checked_mul(10)?.checked_add((digit - b'0').into());
    let flaw = match (word, digits.iter().try_fold(0, append)) {
        ([b'-', b'0'..=b'9', ..], _) => NEGATIVE,
        _ if digits.is_empty() => "is not a token id",
        _ if !is_whole => FRACTIONAL,
        (_, None) => TOO_LARGE,
        (_, Some(id)) => return Ok(id),
    };
    Err(format!("{} {flaw}", quoted(word)))
}
