//! Right indexes pass; wrong trees with valid checksums and damaged files do not.

use std::fs;

use tempfile::TempDir;

use super::*;
use crate::bwt::WindowPlan;
use crate::index::testing::{IndexSpec, random_records, random_token_records};
use crate::units::Branch;

/// Verifies under a plan that `seed` decides.
fn verdict(folder: &Path, seed: u64) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(seed);
    let windows = WindowPlan { pages: 2, barrier_bytes: 64, block_slots: 16, round_leaves: 700 };
    let plan = BwtPlan { threads: random.usize(1..=4), windows: random.bool().then_some(windows) };
    check(
        &Index::open_with(folder, SCAN_CACHE)?,
        plan,
        [257, 257, 100, 10_000][random.usize(..4)],
        &std::env::temp_dir(),
    )
}

/// Expects every one of `changes` to make a small index wrong.
fn assert_all_rejected(changes: impl Fn(&IndexSpec) -> Vec<IndexSpec>) {
    let cases: [&[&str]; 5] =
        [&["banana"], &["aaaaaaaa"], &["abab", "abab"], &["", "ab", "", "b"], &["mississippi"]];
    let folder = TempDir::new().unwrap();
    let tokens = IndexSpec::of_tokens(&[&[7, 1 << 31, 7, 1 << 31, 0][..], &[], &[0, 7]], 5);
    for right in
        (0..).zip(cases).map(|(seed, records)| IndexSpec::new(records, seed)).chain([tokens])
    {
        let right = IndexSpec { parts: 1, ..right };
        let changed = changes(&right);
        assert!(!changed.is_empty());
        for (number, wrong) in (0..).zip(changed) {
            wrong.write(folder.path());
            let verdict = verdict(folder.path(), number);
            let (leaves, branches) = (&wrong.leaves, &wrong.branches);
            assert!(matches!(verdict, Err(Error::Damaged { .. })), "{leaves:?} {branches:?}");
        }
    }
}

fn changed(right: &IndexSpec, change: impl FnOnce(&mut IndexSpec)) -> IndexSpec {
    let mut wrong = right.clone();
    change(&mut wrong);
    wrong
}

fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(move |a| (0..count).map(move |b| (a, b))).filter(|(a, b)| a != b)
}

#[test]
fn a_recorded_number_of_nodes_must_be_right() {
    let folder = TempDir::new().unwrap();
    let mut manifest = IndexSpec::new(&["banana"], 0).write(folder.path());
    for nodes in 1..=7 {
        manifest.internal_nodes = Some(nodes);
        fs::write(folder.path().join(crate::format::MANIFEST_FILE), manifest.to_bytes()).unwrap();
        assert_eq!(verdict(folder.path(), nodes).is_ok(), nodes == 4);
    }
}

#[test]
fn right_indexes_pass() {
    for seed in 0..200 {
        let index =
            IndexSpec::new(&random_records(seed, [5, 3000][seed as usize % 2]), seed).build();
        verdict(index.path(), seed).unwrap();
    }
}

#[test]
fn right_indexes_of_tokens_pass() {
    for seed in 0..60 {
        let index = IndexSpec::of_tokens(&random_token_records(seed, 2000), seed).build();
        verdict(index.path(), seed).unwrap();
    }
}

#[test]
fn a_token_that_the_text_lacks_is_rejected() {
    let mut wrong = IndexSpec::of_tokens(&[[5, 9, 5]], 0);
    wrong.vocabulary = Some(vec![5, 9, 12]);
    let error = verdict(wrong.build().path(), 0).unwrap_err();
    assert!(error.to_string().contains("token 12 comes before no leaf"), "{error}");
}

#[test]
fn long_ascents_of_depth_with_many_symbols_before_them_pass() {
    let mut records: Vec<Vec<u8>> = vec![vec![b'a'; 3000]];
    records.extend(
        (0..=255).map(|byte| [vec![byte], vec![b'a'; 5 * byte as usize]].concat()).step_by(9),
    );
    let index = IndexSpec::new(&records, 0).full_size().build();
    let report = verify(index.path(), &Limits::default()).unwrap();
    assert_eq!((report.leaves, report.bytes), (index.leaf_count(), index.bytes_on_disk()));
}

#[test]
fn any_two_leaves_swapped_are_rejected() {
    assert_all_rejected(|right| {
        let swap = |(a, b)| changed(right, |wrong| wrong.leaves.swap(a, b));
        pairs(right.leaves.len()).filter(|(a, b)| a < b).map(swap).collect()
    });
}

#[test]
fn any_leaf_doubled_is_rejected() {
    assert_all_rejected(|right| {
        let double = |(a, b)| changed(right, |wrong| wrong.leaves[a] = wrong.leaves[b]);
        pairs(right.leaves.len()).map(double).collect()
    });
}

#[test]
fn any_one_depth_or_symbol_wrong_is_rejected() {
    assert_all_rejected(|right| {
        let mut all = Vec::new();
        for (rank, &branch) in right.branches.iter().enumerate().skip(1) {
            let depths = (0..12).chain([1 << 40]).map(|depth| Branch::new(depth, branch.symbol()));
            let lacking = right.vocabulary.is_none().then_some(Symbol::from_byte(0));
            let symbols = right.text.iter().copied().chain(lacking);
            let others = depths.chain(symbols.map(|symbol| Branch::new(branch.depth(), symbol)));
            for other in others.filter(|&other| other != branch) {
                all.push(changed(right, |wrong| wrong.branches[rank] = other));
            }
        }
        all
    });
}

#[test]
fn the_tree_of_another_text_is_rejected() {
    assert_all_rejected(|right| {
        let swap = |(a, b)| changed(right, |wrong| wrong.text.swap(a, b));
        let differ = |&(a, b): &(usize, usize)| a < b && right.text[a] != right.text[b];
        let count = right.text.len() - 1;
        let other = |at: usize| match right.vocabulary {
            Some(_) => Symbol::from_low_bits(u64::from(right.text[at].ordinal()) % 3 + 1),
            None => Symbol::from_byte(b'c'),
        };
        let replace = |at| changed(right, |wrong| wrong.text[at] = other(at));
        let letters = (0..count).filter(|&at| right.text[at] != Symbol::TERMINATOR);
        pairs(count).filter(differ).map(swap).chain(letters.map(replace)).collect()
    });
}

/// Answers that between them use every kind of page.
fn answers(folder: &Path) -> Result<String> {
    let index = Index::open_with(folder, SCAN_CACHE)?;
    let (tree, mut text) = (crate::tree::Tree::new(&index), vec![0; 500]);
    let records = index.records().collect::<Result<Vec<_>>>()?;
    index.read_text(records[0].start(), &mut text)?;
    let leaves = index.leaves(index.find(b"AC")?).collect::<Result<Vec<_>>>()?;
    let link = tree.suffix_link(tree.leaf(Rank(30))?)?;
    Ok(format!("{records:?} {text:?} {leaves:?} {link:?} {}", tree.count_internal_nodes(2)?))
}

#[test]
fn any_byte_flipped_or_file_truncated_fails_and_never_changes_an_answer() {
    let mut random = fastrand::Rng::with_seed(7);
    let long: Vec<u8> = (0..170).map(|_| b"ACGT"[random.usize(..4)]).collect();
    let records: [&[u8]; 6] = [&long, b"", b"ACNNNAC", b"T", b"GG", b"AC"];
    let (source, folder) = (IndexSpec::new(&records, 3), TempDir::new().unwrap());
    IndexSpec { fanout: 4, text_page_bytes: 192, parts: 2, ..source }.write(folder.path());
    let right = answers(folder.path()).unwrap();
    let assert_caught = |seed: usize| {
        assert!(verdict(folder.path(), seed as u64).is_err());
        assert!(answers(folder.path()).map_or(true, |answers| answers == right));
    };
    let files: Vec<_> = fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path()).collect();
    assert_eq!(files.len(), 7);
    for path in files {
        let whole = fs::read(&path).unwrap();
        let file = fs::OpenOptions::new().write(true).open(&path).unwrap();
        let put = |bytes: &[u8], at: usize| {
            std::os::unix::fs::FileExt::write_all_at(&file, bytes, at as u64).unwrap()
        };
        for (at, &byte) in whole.iter().enumerate() {
            put(&[byte ^ 1 << (at % 8)], at);
            assert_caught(at);
            put(&[byte], at);
        }
        for len in (0..whole.len()).rev().chain([whole.len() + 1]) {
            file.set_len(len as u64).unwrap();
            assert_caught(len);
        }
        fs::remove_file(&path).unwrap();
        assert_caught(0);
        fs::write(&path, whole).unwrap();
    }
    verdict(folder.path(), 0).unwrap();
}
