//! What the scheduler reads, as the disk and the counters see it.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::*;
use crate::io::testing::{backends, context, disk_options, file_of};
use crate::io::{Backend, DiskOptions, Storage, SystemStorage};
use crate::sync::Lock;
use crate::trace::{FileRole, Purpose};

const BLOCK: usize = 4096;
const BLOCKS: usize = 64;

/// Counts how often each block is read.
struct CountingStorage(Lock<[u32; BLOCKS]>);

impl Storage for CountingStorage {
    fn read_at(&self, file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let blocks = offset as usize / BLOCK..(offset as usize + buffer.len()).div_ceil(BLOCK);
        self.0.lock()[blocks].iter_mut().for_each(|reads| *reads += 1);
        SystemStorage.read_at(file, buffer, offset)
    }

    fn write_at(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
        SystemStorage.write_at(file, bytes, offset)
    }

    fn sync(&self, file: &File) -> io::Result<()> {
        SystemStorage.sync(file)
    }
}

/// In blocks.
#[derive(Debug, PartialEq)]
struct PassTraffic {
    delivered: Vec<usize>,
    read: u64,
    unshared: u64,
    skipped: u64,
}

/// One pass over a file whose blocks are filled with their numbers, for trees that want `wants`.
fn pass(options: DiskOptions, wants: &[&[Range<usize>]]) -> PassTraffic {
    let (context, _folder) = context(options);
    let bytes: Vec<u8> = (0..BLOCKS * BLOCK).map(|at| (at / BLOCK) as u8).collect();
    let columns =
        [Column::even(file_of(&context, FileRole::Text, &bytes), bytes.len() as u64, BLOCK as u64)];
    let (demand, mut wanted_blocks) = (Demand::none(BLOCKS), BlockSet::new(BLOCKS));
    for ranges in wants {
        ranges.iter().cloned().flatten().for_each(|block| wanted_blocks.want(block));
        demand.merge(&mut wanted_blocks);
    }
    let (windows, label) =
        (Windows::new(&columns, BLOCKS, 10 * BLOCK), PassInfo::new(Purpose::Refill, 0));
    let scan = ScanScheduler {
        context: &context,
        columns: &columns,
        windows: &windows,
        demand: Some(&demand),
        label,
    };
    let delivered = scan.run(|queue| {
        let mut delivered = Vec::new();
        while let Some(window) = queue.next()? {
            for run in window.runs {
                assert!(run.columns[0] == bytes[run.blocks.start * BLOCK..run.blocks.end * BLOCK]);
                delivered.extend(run.blocks);
            }
        }
        Ok(delivered)
    });
    let mut delivered = delivered.unwrap().concat();
    delivered.sort_unstable();
    let sums = &context.monitor.counters;
    let [read, unshared, skipped] =
        [&sums.text_bytes_read, &sums.text_bytes_unshared, &sums.text_bytes_skipped]
            .map(|bytes| bytes.get() / BLOCK as u64);
    PassTraffic { delivered, read, unshared, skipped }
}

/// How often the disk saw each block read.
fn reads_by_block(wants: &[&[Range<usize>]]) -> [u32; BLOCKS] {
    let disk = Arc::new(CountingStorage(Lock::new([0; BLOCKS])));
    pass(DiskOptions { storage: disk.clone(), ..disk_options(Backend::Pread) }, wants);
    *disk.0.lock()
}

#[test]
fn skipped_blocks_are_never_read() {
    let wants: [&[_]; 2] = [&[3..4, 18..23], &[40..41, 62..63]];
    let wanted = vec![3, 18, 19, 20, 21, 22, 40, 62];
    assert_eq!(
        reads_by_block(&wants),
        std::array::from_fn(|block| u32::from(wanted.contains(&block)))
    );
    for backend in backends() {
        let expected = PassTraffic { delivered: wanted.clone(), read: 8, unshared: 8, skipped: 56 };
        assert_eq!(pass(disk_options(backend), &wants), expected);
    }
}

#[test]
fn a_block_that_many_trees_want_is_read_once() {
    let wants: [&[_]; 50] = [&[0..30, 30..BLOCKS]; 50];
    assert_eq!(reads_by_block(&wants), [1; BLOCKS]);
    for backend in backends() {
        let expected =
            PassTraffic { delivered: (0..BLOCKS).collect(), read: 64, unshared: 3200, skipped: 0 };
        assert_eq!(pass(disk_options(backend), &wants), expected);
    }
}

#[test]
fn only_gaps_that_pay_are_seeked_over() {
    let wants: [&[_]; 1] = [&[1..2, 4..5, 8..9]];
    let with_gap =
        |skip_gap| pass(DiskOptions { skip_gap, ..disk_options(Backend::Pread) }, &wants);
    assert_eq!(with_gap(Some(3 * BLOCK as u64)).delivered, [1, 2, 3, 4, 8]);
    assert_eq!((with_gap(None).read, with_gap(None).skipped), (64, 0));
}

/// The example in the module's documentation, on a longer file.
#[test]
fn demands_merge_into_one_pass() {
    let options = DiskOptions { skip_gap: Some(2 * BLOCK as u64), ..disk_options(Backend::Pread) };
    let traffic = pass(options, &[&[0..1, 9..10], &[0..1, 2..3, 9..11]]);
    let delivered = vec![0, 1, 2, 9, 10];
    assert_eq!(traffic, PassTraffic { delivered, read: 5, unshared: 6, skipped: 59 });
}
