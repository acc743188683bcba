//! The inner loops by themselves, and the scheduler beside fio on the same file.

mod common;

use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use common::data::{DNA, random};
use common::process::is_installed;
use common::{Result, median};
use criterion::{Criterion, Throughput};
use era::kernels::{Kernels, scheduler};

const SYMBOLS: usize = 32 << 20;
const FILE_BYTES: usize = 1 << 30;

type Kernel = fn(&mut Kernels) -> usize;

const KERNELS: [(&str, Kernel); 6] = [
    ("packing", Kernels::pack),
    ("prefix scan", Kernels::prefix_scan),
    ("gather", Kernels::gather),
    ("sort", Kernels::sort),
    ("BuildSubTree", Kernels::build_sub_tree),
    ("page encoding", Kernels::encode_pages),
];

/// Words whose frequencies fall as in prose.
fn prose(len: usize) -> Vec<u8> {
    let (letters, mut rng) = (Vec::from_iter(b'!'..=b'~'), fastrand::Rng::with_seed(2));
    let word = |_| {
        let rank = 50_000f64.powf(rng.f64()) as u64;
        [random(&letters, 2 + rank.ilog2() as usize / 2, rank), vec![b' ']].concat()
    };
    (0..).flat_map(word).take(len).collect()
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let criterion = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(500));
    let mut criterion = criterion.measurement_time(Duration::from_secs(2)).configure_from_args();
    for (name, symbols, words) in
        [("DNA", random(DNA, SYMBOLS, 1), 1), ("prose", prose(SYMBOLS), 3)]
    {
        let (mut kernels, mut group) =
            (Kernels::new(folder.path(), symbols, words), criterion.benchmark_group(name));
        for (name, kernel) in KERNELS {
            group.throughput(Throughput::Elements(kernel(&mut kernels) as u64));
            group.bench_function(name, |bencher| bencher.iter(|| kernel(&mut kernels)));
        }
    }

    let file = folder.path().join("text");
    let (mut out, block) = (std::fs::File::create(&file)?, random(DNA, 1 << 20, 3));
    (0..FILE_BYTES / block.len()).try_for_each(|_| out.write_all(&block))?;
    out.sync_all()?;
    let (pass, mut group) = (scheduler(&file), criterion.benchmark_group("scheduler"));
    group.throughput(Throughput::Bytes(FILE_BYTES as u64));
    group.bench_function("one pass", |bencher| bencher.iter(&pass));
    if !is_installed("fio") {
        eprintln!("fio is not installed, and is skipped");
        return Ok(());
    }
    let mut pairs = Vec::new();
    for _ in 0..7 {
        let started = Instant::now();
        pairs.push((pass() as f64 / started.elapsed().as_secs_f64(), fio(&file)?));
    }
    let (ours, theirs) =
        (median(pairs.iter().map(|pair| pair.0)), median(pairs.iter().map(|pair| pair.1)));
    let share = 100.0 * median(pairs.iter().map(|(ours, theirs)| ours / theirs));
    println!("scheduler {:.2} GB/s, fio {:.2} GB/s: {share:.0}%", ours / 1e9, theirs / 1e9);
    Ok(())
}

/// Bytes a second, with 32 reads of 1 MiB in flight. Its buffers get huge pages as the scheduler's
/// do, which can more than double its rate.
fn fio(file: &Path) -> Result<f64> {
    let mut fio = Command::new("fio");
    fio.env("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1");
    fio.args(
        "--name=read --rw=read --bs=1M --iodepth=32 --ioengine=io_uring --direct=1".split(' '),
    );
    let output =
        fio.args(["--readonly", "--output-format=json", "--filename"]).arg(file).output()?;
    let report: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    Ok(report["jobs"][0]["read"]["bw_bytes"].as_f64().ok_or("fio gave no rate")?)
}
