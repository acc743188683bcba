//! The index reader. The bytes say how to damage a small index: a file, a place and a new byte,
//! or a truncation. Then it must fail `verify`, and answer as before or not at all.
#![no_main]

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use era::index::{Error, Index};
use era::resources::Size;
use era::tree::Tree;

/// A file byte from this on truncates the file: one change in sixteen.
const TRUNCATES: u8 = 240;

/// The index before any damage.
struct Intact {
    folder: PathBuf,
    files: Vec<(PathBuf, Vec<u8>)>,
    answers: String,
}

static INTACT: LazyLock<Intact> = LazyLock::new(|| {
    let place = std::env::temp_dir().join(format!("era-fuzz-{}", std::process::id()));
    let (input, folder) = (place.join("input.fa"), place.join("index"));
    let base = |at: u32| char::from(b"ACGT"[crc32fast::hash(&at.to_le_bytes()) as usize % 4]);
    let bases: String = (0..900).map(base).collect();
    fs::create_dir_all(&place).unwrap();
    fs::write(&input, format!(">a\n{bases}NNN{}\n>b\n>c\nAC\n", &bases[..200])).unwrap();
    let mut options = era::build::Options::default();
    (options.memory, options.force) = (Size::mib(16), true);
    era::build::build(&[input], &folder, &options, |_| {}).unwrap();
    let paths = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect();
    files.sort();
    Intact { answers: answers(&folder).unwrap(), folder, files }
});

fn answers(folder: &Path) -> Result<String, Error> {
    let (index, mut text) = (Index::open_with(folder, Size::mib(2))?, vec![0; 1200]);
    let records = index.records().collect::<Result<Vec<_>, _>>()?;
    index.read_text(records[0].start(), &mut text)?;
    let leaves = index.leaves(index.find(b"AC")?).collect::<Result<Vec<_>, _>>()?;
    Ok(format!("{records:?} {text:?} {leaves:?} {}", Tree::new(&index).count_internal_nodes(2)?))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut files = INTACT.files.clone();
    for &[file, low, high, byte] in data.as_chunks::<4>().0 {
        let bytes = &mut files[usize::from(file) % INTACT.files.len()].1;
        let at = usize::from(u16::from_le_bytes([low, high])) % (bytes.len() + 1);
        match bytes.get_mut(at) {
            _ if file >= TRUNCATES => bytes.truncate(at),
            Some(old) => *old = byte,
            None => bytes.push(byte),
        }
    }
    files.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    let verdict = era::verify::verify(&INTACT.folder, &Default::default());
    assert_eq!(verdict.is_ok(), files == INTACT.files);
    assert!(answers(&INTACT.folder).map_or(true, |answers| answers == INTACT.answers));
});
