//! Any bytes as a `tokenizer.json`.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    era::input::fuzzing::tokenizer(data);
});
