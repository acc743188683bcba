//! Every setting gives the tree that brute force gives.

use fastrand::Rng;

use super::*;
use crate::tree::{Node, Tree};

/// `ERA_TEST_CASES=start..end` runs other seeds.
pub(super) fn seeds(usual: u64) -> std::ops::Range<u64> {
    let chosen = std::env::var("ERA_TEST_CASES").ok();
    let bounds = chosen.as_ref().and_then(|range| range.split_once(".."));
    bounds.map_or(0..usual, |(start, end)| start.parse().unwrap()..end.parse().unwrap())
}

pub(super) fn randomize_settings(options: &mut Options, rng: &mut Rng) {
    let mut pick = |choices: &[usize]| choices[rng.usize(..choices.len())];
    options.threads = pick(&[1, 2, 2, 3]);
    options.memory = Size::mib(32);
    options.io = [IoBackend::Auto, IoBackend::Pread][pick(&[0, 1])];
    options.direct = [DirectIo::Off, DirectIo::On][pick(&[0, 0, 0, 0, 0, 1])];
    let tuning = &mut options.tuning;
    tuning.range = [None, None, None, Some(pick(&[3, 7, 20]))][pick(&[0, 1, 2, 3])];
    tuning.method = [Method::Prepare, Method::BranchEdge][pick(&[0, 0, 0, 1])];
    (tuning.grouping, tuning.seek) = (pick(&[0, 1, 1, 1]) == 1, pick(&[0, 1, 1, 1]) == 1);
    let internals = &mut options.internals;
    (internals.page_bytes, internals.block_pages) =
        (pick(&[192, 200, 512, 4096]), Some(pick(&[1, 3])));
    (internals.fanout, internals.key_bits) =
        (pick(&[16, 256]), Some(pick(&[1, 64, 128, 200, 512])));
    internals.rare_runs = Some(pick(&[0, 8, 100, 100_000]) as u64);
    let [text, depths, scratch] = [(); 3].map(|()| pick(&[0, 0, 1]) == 1);
    internals.resident = Some(Residency { text, depths, scratch });
    let overrides = &mut internals.overrides;
    (overrides.capacity, overrides.tree_samples) =
        (Some(pick(&[40, 300, 5000])), Some(pick(&[2, 16, 256])));
    (overrides.first_words, overrides.wave_trees) =
        (Some(pick(&[1, 1, 2, 9])), Some(pick(&[9, 40, 400])));
    (overrides.sample_keys, overrides.window_bytes) =
        (Some(pick(&[900, 100_000])), Some(pick(&[512, 4096])));
    overrides.no_bloom_filter = pick(&[0, 0, 1]) == 1;
    overrides.bin_bytes = Some(pick(&[1, 2000, 1 << 20]));
    overrides.cached_text_bytes = [None, Some(0)][pick(&[0, 1])];
    overrides.r_bytes = [None, Some(8)][pick(&[0, 1])];
    overrides.doubled_names = [Some(0), Some(40), None][pick(&[0, 0, 1, 2])];
}

#[test]
fn shrunken_builds_of_repetitive_texts_match_brute_force() {
    let mut coverage = Stats::default();
    for seed in seeds(150) {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let len = rng.usize(1..=[40, 1500, 4000][seed as usize % 3]);
        let mut case = Case::new(texts::repetitive(&mut rng, len)).tiny();
        randomize_settings(&mut case.options, &mut rng);
        let stats = case.check();
        coverage.reduced_texts = coverage.reduced_texts.max(stats.reduced_texts);
        coverage.trees_split_again += stats.trees_split_again;
        coverage.text_bytes_skipped += stats.text_bytes_skipped;
    }
    assert!(coverage.reduced_texts >= 3, "{coverage:?}");
    assert!(coverage.trees_split_again > 0 && coverage.text_bytes_skipped > 0, "{coverage:?}");
}

#[test]
fn builds_as_planned_match_brute_force() {
    for seed in seeds(9) {
        println!("seed {seed}");
        let mut case = Case::new(texts::repetitive(&mut Rng::with_seed(seed), 30_000));
        case.options.memory = Size::mib([16, 24, 512][seed as usize % 3]);
        case.check();
    }
}

#[test]
fn the_papers_example_3_has_its_tree() {
    let mut case = Case::new(vec![b"TGGTGGTGGTGCGGTGATGGTGCZ".to_vec()]).tiny();
    (case.options.tuning.range, case.options.internals.overrides.capacity) = (Some(4), Some(5));
    case.check();
    let index = Index::open(&case.output).unwrap();
    let tree = Tree::new(&index);
    fn written(tree: Tree, node: Node) -> String {
        if node.is_leaf() {
            return tree.position(node).unwrap().to_string();
        }
        let edge = tree.edge_label(node).unwrap();
        let mut label = vec![0; (edge.end.0 - edge.start.0) as usize];
        tree.index().read_text(edge.start, &mut label).unwrap();
        let children: Vec<_> =
            tree.children(node).map(|child| written(tree, child.unwrap())).collect();
        format!("{}({})", label.escape_ascii(), children.join(" "))
    }
    let below_tg = written(tree, tree.locus(b"TG").unwrap().unwrap());
    assert_eq!(below_tg, "TG(14 C(9 20) GTG(C(6 17) GTG(3 0)))");
}

/// Every run has a few suffixes in each of many trees.
#[test]
fn ever_longer_runs_match_brute_force() {
    for unit in [&b"A"[..], b"ACG"] {
        let runs = (20..).flat_map(|count| [unit.repeat(count), vec![b'T']].concat());
        Case::new(vec![runs.take(12_000).collect()]).tiny().check();
    }
}

#[test]
fn runs_of_units_too_long_to_go_without_anchors_match_brute_force() {
    let mut rng = Rng::with_seed(11);
    for period in [9, 10, 17, 32, 33] {
        let unit = texts::random(&mut rng, b"ACGT", period);
        let run = |len| texts::repeated(&unit, len);
        let text = [&run(2500)[..], b"A", &run(900), b"N", &run(1100), b"T"].concat();
        let mut case = Case::new(vec![text, run(1000)]).tiny();
        let internals = &mut case.options.internals;
        (internals.page_bytes, internals.key_bits) = (1024, None);
        (internals.overrides.capacity, internals.overrides.wave_trees) = (Some(80), Some(9));
        case.check();
    }
}

#[test]
fn odd_records_match_brute_force() {
    let every_byte: Vec<u8> = (0..=255).cycle().take(1000).collect();
    let mostly_empty =
        (0..3000).map(|number| vec![b'x'; usize::from(number % 1000 == 7)]).collect();
    let reads = vec![b"ACGTTGCAAC".to_vec(); 900];
    let gaps = vec![[&b"NNNN"[..], b"ACGT", &[b'N'; 3000]].concat(), vec![b'N'; 2999], Vec::new()];
    for records in [vec![vec![0]], vec![every_byte; 2], mostly_empty, reads, gaps] {
        Case::new(records.clone()).check();
        let mut case = Case::new(records).tiny();
        (case.options.internals.rare_runs, case.options.force) = (Some(5), true);
        case.check();
        assert!(case.derived().check().seeds > 0);
    }
}
