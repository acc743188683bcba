//! The released commands still do what they did.
//!
//! Each file of `tests/transcripts` is a shell session in an empty folder: a command after `$ `, its
//! standard output, and its exit status after `? `. Lines between those are comments. Messages and
//! the values of counters are not promised, so they are not recorded.
//!
//! To record new commands, add each with a line `? 0`, and run this test with `ERA_RECORD` set to
//! the folder that holds the released `era`.

mod common;

use std::path::Path;
use std::{env, fs};

use common::TestFolder;

/// Runs the commands of a transcript, and compares or records what they do.
fn replay(name: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/transcripts/{name}.txt"));
    let (recorded, folder) = (fs::read_to_string(&path).unwrap(), TestFolder::empty());
    let released = env::var("ERA_RECORD").ok();
    let (mut lines, mut replayed) = (recorded.split_inclusive('\n'), String::new());
    while let Some(line) = lines.next() {
        replayed += line;
        let Some(command) = line.strip_prefix("$ ") else { continue };
        let mut expected = String::new();
        for line in lines.by_ref() {
            expected += line;
            if line.starts_with("? ") {
                break;
            }
        }
        let mut shell = folder.program("bash");
        if let Some(released) = &released {
            shell.env("PATH", format!("{released}:{}", env::var("PATH").unwrap()));
        }
        let output = shell.env("LC_ALL", "C").args(["-o", "pipefail", "-c", command]).output();
        let output = output.unwrap();
        let (rows, status) = (str::from_utf8(&output.stdout).unwrap(), output.status.code());
        assert!(rows.is_empty() || rows.ends_with('\n'), "{line}ends inside a line");
        let found = format!("{rows}? {}\n", status.unwrap());
        let messages = String::from_utf8_lossy(&output.stderr);
        assert!(
            released.is_some() || found == expected,
            "{line}gave\n{found}instead of\n{expected}with the messages\n{messages}"
        );
        replayed += &found;
    }
    if released.is_some() {
        fs::write(path, replayed).unwrap();
    }
}

macro_rules! transcripts {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            replay(stringify!($name));
        }
    )*};
}

transcripts!(
    building, clusters, corpora, input, inspecting, mummer, profiling, searching, surveying,
    tokens, usage
);
