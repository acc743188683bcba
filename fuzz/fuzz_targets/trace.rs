//! The trace reader and the report. Checksums would stop nearly every mutation at the door, so
//! the bytes are also tried as the records of a valid frame.
#![no_main]

use std::io::Cursor;

use era::profile::{Profile, save_html};

const SETTINGS: &[u8] = br#"{"inputs":[],"memory":1,"cores":2,"threads":2,"io_backend":"",
"direct":true,"queue_depth":1,"block_size":1,"skip_gap":0,"switches":[]}"#;

fn frame(records: &[u8]) -> Vec<u8> {
    let records = &records[..records.len().min(u16::MAX.into())];
    let (length, crc) = (records.len() as u16, crc32fast::hash(records));
    [&length.to_le_bytes()[..], &(!length).to_le_bytes(), &crc.to_le_bytes(), records].concat()
}

/// Whether `trace` is accepted. If it is, it must also make a report.
fn report(trace: &[&[u8]]) -> bool {
    let Ok(profile) = Profile::read(String::new(), Cursor::new(trace.concat())) else {
        return false;
    };
    assert!(!profile.verdict().to_string().contains("NaN"));
    profile.save_hdr_log("/dev/null").unwrap();
    save_html(&[profile], "/dev/null").unwrap();
    true
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let signature = b"ERATRACE\x01\0\0\0";
    let tag_and_length = [0, SETTINGS.len() as u8 | 0x80, (SETTINGS.len() >> 7) as u8];
    let settings = frame(&[&tag_and_length, SETTINGS].concat());
    report(&[data]);
    report(&[signature, data]);
    report(&[signature, &frame(data)]);
    let accepted = report(&[signature, &settings, &frame(data)]);
    assert!(accepted || !data.is_empty(), "the target's own settings are rejected");
});
