//! Finds the member that a field such as `doc.text` names.
//!
//! A dot may lead into a nested object or be part of a key, so several members of one object can
//! match. The one whose first key is longest wins, and so on from there.

/// The dots of a field that lead into nested objects, the first in the highest bit. Less is better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Splits(u64);

impl Splits {
    /// A key that is the whole field, which nothing can beat.
    pub(super) const NONE: Self = Self(0);
}

/// How far some nested keys match the field.
#[derive(Clone, Copy, Default)]
struct Progress {
    /// With the dot after the last key, so one more than the field has if that is whole.
    bytes: usize,
    splits: Splits,
}

pub(super) struct FieldPath {
    pub(super) field: Vec<u8>,
    /// For each open object inside the record's whose key matches.
    open: Vec<Progress>,
    after_key: Option<Progress>,
}

impl FieldPath {
    pub(super) fn new(field: &str) -> Self {
        Self { field: field.into(), open: Vec::new(), after_key: None }
    }

    pub(super) fn restart(&mut self) {
        self.open.clear();
        self.after_key = None;
    }

    /// The record's own keys have `nesting` 0.
    pub(super) fn key(&mut self, key: &[u8], nesting: usize) {
        let Progress { bytes, splits } = self.open.last().copied().unwrap_or_default();
        let rest = self.field[bytes..].strip_prefix(key).filter(|_| nesting == self.open.len());
        let end = bytes + key.len();
        self.after_key = match rest {
            Some([]) => Some(Progress { bytes: end + 1, splits }),
            Some([b'.', ..]) => {
                let earlier_dots = self.field[..end].iter().filter(|&&byte| byte == b'.').count();
                let bit = (u64::BITS as usize - 1).saturating_sub(earlier_dots);
                Some(Progress { bytes: end + 1, splits: Splits(splits.0 | 1 << bit) })
            }
            _ => None,
        };
    }

    /// A value starts. Tells how it matches, if it does.
    pub(super) fn value(&mut self, is_object: bool) -> Option<Splits> {
        let progress = self.after_key.take()?;
        if progress.bytes > self.field.len() {
            return Some(progress.splits);
        }
        self.open.extend(is_object.then_some(progress));
        None
    }

    /// An object or array ends, whose members have this `nesting`.
    pub(super) fn close(&mut self, nesting: usize) {
        if nesting == self.open.len() {
            self.open.pop();
        }
    }
}
