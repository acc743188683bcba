//! A part of a record as samtools writes it: `NAME:A-B`, from 1 and inclusive.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use crate::failure::{Failure, tell};

pub struct Region {
    pub name: OsString,
    first: u64,
    last: u64,
}

impl Region {
    /// Numbers may have commas, as genome browsers show them.
    pub fn parse(text: &OsStr) -> Option<Self> {
        let bytes = text.as_bytes();
        let colon = bytes.iter().rposition(|&byte| byte == b':')?;
        let (first, last) = str::from_utf8(&bytes[colon + 1..]).ok()?.split_once('-')?;
        let number = |digits: &str| digits.replace(',', "").parse().ok();
        let name = OsStr::from_bytes(&bytes[..colon]).into();
        Some(Self { name, first: number(first)?, last: number(last)? })
    }

    /// Its start and end, from 0 and half-open, in a record of `length`.
    pub fn within(&self, length: u64) -> Result<(u64, u64), Failure> {
        let Self { name, first, last } = self;
        if *first == 0 || first > last {
            return Err(Failure::Usage("a region NAME:A-B needs 1 <= A <= B".into()));
        } else if *first > length {
            let problem =
                format!("the region starts at {first}, but {name:?} has {length} symbols");
            return Err(Failure::Failed(problem.into()));
        } else if *last > length {
            tell(format_args!("warning: the region is cut off at {length}, where {name:?} ends"));
        }
        Ok((first - 1, length.min(*last)))
    }
}
