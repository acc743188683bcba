//! The writers of those structures.

pub(crate) use crate::index::{RecordsWriter, Sheaf, SheafEncoder, TopWriter};
