//! Several files, folders and pipes.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::*;
use crate::input::folder::{FolderEntry, FolderWalk};
use crate::input::{InputError, Inputs};

pub(super) fn folder_of(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    folder
}

fn resolve(folder: &TempDir, names: &[&str]) -> Result<Inputs, InputError> {
    let paths: Vec<_> = names.iter().map(|name| folder.path().join(name)).collect();
    Inputs::resolve(&paths, Some(&folder.path().join("out.era")))
}

fn collect(inputs: &Inputs, format: Format) -> Result<Collected, InputError> {
    let mut sink = Collected::default();
    sink.summary = inputs.read(&options(format), fuzzing::MEMORY, &mut sink)?;
    Ok(sink)
}

pub(super) fn read_all(folder: &TempDir, names: &[&str], format: Format) -> Collected {
    collect(&resolve(folder, names).unwrap(), format).unwrap()
}

#[test]
fn a_folder_is_read_in_order_without_the_index() {
    let folder = folder_of(&[("b", "2"), ("a/z", "1"), ("a/.y", "0"), ("c", "")]);
    symlink("b", folder.path().join("link")).unwrap();
    symlink(".", folder.path().join("loop")).unwrap();
    symlink("gone", folder.path().join("lost")).unwrap();
    let inputs = resolve(&folder, &["."]).unwrap();
    fs::create_dir(folder.path().join("out.era")).unwrap();
    fs::write(folder.path().join("out.era/text"), "ours").unwrap();
    let read = collect(&inputs, Format::Auto).unwrap();
    assert_eq!(read.rows(), ["a/.y=0", "a/z=1", "b=2", "c=", "link=2"]);
    read.assert_one_warning("loop (and 1 more): skipped");
    assert_eq!((inputs.total_bytes(), read.progress, read.summary.files), (Some(4), 4, 5));
    assert_eq!(
        resolve(&folder, &["."]).unwrap().fingerprint(&InputOptions::default()),
        inputs.fingerprint(&InputOptions::default())
    );
}

#[test]
fn a_folder_larger_than_memory_is_still_sorted_and_makes_few_notices() {
    let mut names: Vec<_> = (0..400).map(|n| format!("{}/{}", n % 3, n * 7919 % 1000)).collect();
    names.extend((0..200).map(|n| format!("{n}{}", "x".repeat(1 + n))));
    let folder = folder_of(&names.iter().map(|name| (&name[..], "text")).collect::<Vec<_>>());
    let mut expected: Vec<PathBuf> = names.iter().map(|name| folder.path().join(name)).collect();
    expected.sort();
    let mut walk = FolderWalk::new(folder.path(), None, 0).unwrap();
    for path in expected {
        assert!(
            matches!(walk.next_entry().unwrap(), Some(FolderEntry::File(found, _)) if found == path)
        );
    }
    assert!(walk.next_entry().unwrap().is_none());
    let notices = read_all(&folder, &["."], Format::Auto).notices;
    assert_eq!(notices[8..], ["read 592 more files as raw"]);
}

#[test]
fn names_are_short_unless_they_would_clash() {
    let folder = folder_of(&[("a/x", "1\n2"), ("b/x", "3"), ("y", "4")]);
    assert_eq!(read_all(&folder, &["a/x"], Format::Raw).rows(), ["x=1\\n2"]);
    assert_eq!(read_all(&folder, &["a/x"], Format::Lines).rows(), ["1=1", "2=2"]);
    let lines = read_all(&folder, &["y", "a"], Format::Lines);
    assert_eq!(lines.rows(), ["y:1=4", "a/x:1=1", "a/x:2=2"]);
    let clashing = read_all(&folder, &["b/x", "a/x"], Format::Raw);
    assert_eq!(clashing.rows()[0], format!("{}/b/x=3", folder.path().display()));
    assert!(clashing.warnings().is_empty());
    read_all(&folder, &["y", "y"], Format::Lines).assert_one_warning("repeated");
}

#[test]
fn mixed_formats_make_plain_bytes() {
    let folder = folder_of(&[("a.fa", ">a\nac"), ("b.fq", "@b\ng\n+\nI"), ("c", "Hi"), ("d", "")]);
    let flags = |names| {
        let summary = read_all(&folder, names, Format::Auto).summary;
        (summary.sequences, summary.case_folded, summary.utf8)
    };
    assert_eq!(flags(&["a.fa", "b.fq", "d"]), (true, true, false));
    assert_eq!(flags(&["c", "d"]), (false, false, true));
    assert_eq!(flags(&["a.fa", "c"]), (false, false, false));
    let mixed = read_all(&folder, &["a.fa", "c"], Format::Auto);
    assert_eq!(mixed.rows(), ["a=AC", "c=Hi"]);
    mixed.assert_one_warning("holds sequences but");
}

#[test]
fn missing_and_empty_inputs_are_errors() {
    let folder = folder_of(&[("a", ""), ("b.fa", ">b\n"), ("c.fa", "\n"), ("d.fa", ">d\nA")]);
    fs::create_dir(folder.path().join("e")).unwrap();
    let missing = resolve(&folder, &["a", "gone"]).unwrap_err();
    assert!(matches!(missing, InputError::Io { path, .. } if path.ends_with("gone")));
    for names in [&["a"][..], &["b.fa"], &["c.fa"], &["e"], &["a", "b.fa"], &[]] {
        let read = collect(&resolve(&folder, names).unwrap(), Format::Auto);
        assert!(matches!(read, Err(InputError::Empty { .. })), "{names:?}");
    }
    read_all(&folder, &["c.fa", "d.fa"], Format::Auto)
        .assert_one_warning("c.fa: the file holds no");
    let twice = Inputs::resolve(&["-".into(), "-".into()], None);
    assert!(matches!(twice, Err(InputError::StdinTwice)));
}

#[test]
fn the_fingerprint_follows_every_change() {
    let folder = folder_of(&[("a", "1"), ("b", "2")]);
    let path = |name| folder.path().join(name);
    let mut seen = Vec::new();
    let mut assert_new = |names: &[&str]| {
        let fingerprint =
            resolve(&folder, names).unwrap().fingerprint(&InputOptions::default()).unwrap();
        assert!(!seen.contains(&fingerprint));
        seen.push(fingerprint);
    };
    assert_new(&["b", "a"]);
    assert_new(&["."]);
    fs::File::open(path("a")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    assert_new(&["."]);
    fs::write(path("b"), "22").unwrap();
    assert_new(&["."]);
    fs::rename(path("b"), path("c")).unwrap();
    assert_new(&["."]);
    fs::remove_file(path("c")).unwrap();
    assert_new(&["."]);
}

#[test]
fn a_pipe_is_read_once_and_has_no_size_or_fingerprint() {
    let folder = TempDir::new().unwrap();
    let pipe = folder.path().join("pipe");
    rustix::fs::mkfifoat(rustix::fs::CWD, &pipe, rustix::fs::Mode::RWXU).unwrap();
    let inputs = resolve(&folder, &["pipe"]).unwrap();
    let stdin = Inputs::resolve(&[Path::new("-").into()], None).unwrap();
    for stream in [&inputs, &stdin] {
        assert_eq!(
            (stream.total_bytes(), stream.fingerprint(&InputOptions::default())),
            (None, None)
        );
    }
    let writer = std::thread::spawn(|| fs::write(pipe, compression::gzip(b">a\nacgt\n")).unwrap());
    assert_eq!(collect(&inputs, Format::Auto).unwrap().rows(), ["a=ACGT"]);
    writer.join().unwrap();
}
