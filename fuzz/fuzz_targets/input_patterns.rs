//! Pattern files, read whole and in small chunks.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| era::input::fuzzing::patterns(data));
