//! The streaming JSON parser against `serde_json`.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| era::input::fuzzing::json_line(data));
