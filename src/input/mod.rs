//! Which records are in this file?
