//! The file of sorted seeds, and the sample of all leaves that is drawn while it is written.
//!
//! The file is the checkpoint from which everything else is derived. Sorted trees arrive in any
//! order, so each is written as *groups* of neighbouring seeds wherever the file ends, and a table
//! lists the groups in suffix order. A group is a few pages, each of which can be read alone:
//!
//! | field | bytes |
//! |---|---|
//! | the number of seeds in the page | 2 |
//! | the length of the next field | 1 |
//! | for each seed, its branch code above its position | as few as all fit in |
//! | for each seed, its [`Phrase`] | 1 to 16 |
//!
//! A seed stands for itself and a leaf for each symbol of its context. So one leaf in every `step`
//! can be sampled with its key, although none has been derived yet.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::key::{KeyShape, PieceKey};
use super::leaf::{LeafFormat, PackedLeaf};
use super::{Forecast, PieceCoding};
use crate::bucket::checksums;
use crate::cpu::with_vectors;
use crate::forest::TreeSink;
use crate::io::{Appender, Context, DiskFile, Extent, IoResult, SpillWriter};
use crate::monitor::Counter;
use crate::prepare::TreeArrays;
use crate::sync::Lock;
use crate::text::{Phrase, SeedKind};
use crate::trace::Activity;
use crate::units::Branch;

/// A block of the disk, of which every segment holds a whole number.
const PAGE_BYTES: usize = 4096;
const HEADER_BYTES: usize = 3;

/// Neighbouring seeds that were written at once.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct SeedGroup {
    offset: u64,
    /// The branch before its first seed. For the first group of a tree, the caller must set it.
    pub(crate) before: Branch,
    /// The branch across its seeds.
    inside: Branch,
    bytes: u32,
    pub(super) seeds: u32,
    checksum: u32,
    /// The groups are numbered in the order in which they were written.
    pub(super) serial: u32,
}

impl SeedGroup {
    /// The branch from the seed before it to its last.
    pub(super) fn across(&self) -> Branch {
        self.before.then(self.inside)
    }

    fn byte_range(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.bytes)
    }
}

/// A leaf of the sample.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct SampledLeaf {
    pub(super) key: PieceKey,
    /// The serial number of its seed's group.
    pub(super) group: u32,
    pub(super) key_bytes: u32,
    /// The distance at which leaves are as likely to start a piece.
    pub(super) distance: u32,
    /// 1 for an orphan that starts a piece. Orphans lie in a few long runs, or else all apart.
    pub(super) is_lone_orphan: u32,
}

/// What a checkpoint says of the sorted seeds, beside their files.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SeedFacts {
    /// As it stands after the sort.
    pub(crate) forecast: Forecast,
    /// The leaves for each that was sampled.
    pub(super) step: u64,
    pub(super) deepest: u64,
    pub(crate) file_bytes: u64,
}

/// The sorted seeds of a text.
pub(crate) struct SortedSeeds {
    pub(crate) facts: SeedFacts,
    pub(crate) file: Arc<DiskFile>,
    /// Its [`SeedGroup`]s in suffix order.
    pub(crate) table: Bytes,
    /// A file of [`SampledLeaf`]s, in no order.
    pub(crate) sample: Arc<DiskFile>,
}

impl SortedSeeds {
    pub(super) fn groups(&self) -> &[SeedGroup] {
        bytemuck::cast_slice(&self.table)
    }

    pub(crate) fn largest_group(&self) -> usize {
        self.groups().iter().map(|group| group.seeds as usize).max().unwrap_or(0)
    }

    /// Whether the file still matches the checksums in the table.
    pub(crate) fn is_intact(&self, context: &Context) -> IoResult<bool> {
        /// Few enough that their lists of extents take little memory.
        const GROUPS_AT_ONCE: usize = 1024;
        let mut is_intact = self.file.len()? == self.facts.file_bytes;
        for groups in self.groups().chunks(GROUPS_AT_ONCE) {
            let byte_ranges: Vec<_> = groups.iter().map(SeedGroup::byte_range).collect();
            let expected = groups.iter().map(|group| group.checksum);
            is_intact = is_intact && expected.eq(checksums(context, &self.file, &byte_ranges)?);
        }
        Ok(is_intact)
    }

    /// For each range of groups, its extents of at most `segment_bytes`.
    pub(super) fn extents(
        &self,
        ranges: impl Iterator<Item = Range<usize>>,
        segment_bytes: usize,
    ) -> Vec<Vec<Extent>> {
        // Extents are parts of a few large ones, which overlap so that any group lies within one.
        const STEP: u64 = Extent::MAX_LEN as u64 / 2;
        let starts = (0..self.facts.file_bytes).step_by(STEP as usize);
        let large: Vec<_> =
            starts.map(|start| Extent::of_file(&self.file, start, Extent::MAX_LEN)).collect();
        let of_group = |group: &SeedGroup| {
            let (large, start) = (&large[(group.offset / STEP) as usize], group.offset % STEP);
            let (start, end) = (start as usize, start as usize + group.bytes as usize);
            (start..end)
                .step_by(segment_bytes)
                .map(move |at| large.part(at..end.min(at + segment_bytes)))
        };
        ranges.map(|range| self.groups()[range].iter().flat_map(of_group).collect()).collect()
    }
}

/// A seed as the file holds it. The code of a group's first seed means nothing.
pub(super) struct StoredSeed {
    pub(super) position: u64,
    pub(super) code: u64,
    pub(super) phrase: Phrase,
}

/// Fills the first of `out` with what `convert` makes of the seeds in `pages`, and counts those.
#[inline(always)]
pub(super) fn read_seeds<T>(
    pages: &[u8],
    coding: &PieceCoding,
    out: &mut [T],
    convert: impl Fn(StoredSeed) -> T,
) -> usize {
    let mut len = 0;
    for page in pages.as_chunks::<PAGE_BYTES>().0 {
        let count = usize::from(u16::from_le_bytes([page[0], page[1]]));
        let format = LeafFormat::new(coding, page[2].into());
        let (mut at, mut phrase) = (HEADER_BYTES + count * format.bytes, Phrase::default());
        for (leaf_at, out) in (HEADER_BYTES..).step_by(format.bytes).zip(&mut out[len..len + count])
        {
            let PackedLeaf { position, code } = format.read(&page[leaf_at..]);
            at += phrase.read_next(&page[at..]);
            *out = convert(StoredSeed { position, code, phrase });
        }
        len += count;
    }
    len
}

/// The branch codes of a group, but for its first, which is written as 0.
struct CodeSummary {
    /// Less one, so that 0 wraps around and is never the least.
    least_less_one: u64,
    greatest: u64,
    /// What they take together with their positions.
    leaf_bytes: u64,
}

/// Writes sorted trees of seeds to their file, and samples their leaves.
pub(crate) struct SeedSink<'a> {
    context: &'a Context,
    coding: &'a PieceCoding<'a>,

    group_seeds: usize,
    step: u64,
    file: Arc<DiskFile>,
    sample: Lock<Appender<'a>>,
    file_bytes: Counter,
    groups: Counter,
    deepest: Counter,
    /// What all positions and codes take.
    leaf_bytes: Counter,
    seeds_done: &'a Counter,
}

impl<'a> SeedSink<'a> {
    /// The memory that it takes, to write the sample.
    pub(crate) const SEGMENTS: usize = 2;

    /// The `files` get the seeds and the sample.
    pub(crate) fn new(
        context: &'a Context,
        coding: &'a PieceCoding<'a>,

        plan: &super::DerivePlan,
        [file, sample]: [Arc<DiskFile>; 2],
        seeds_done: &'a Counter,
    ) -> Self {
        Self {
            context,
            coding,
            group_seeds: plan.group_seeds,
            step: plan.sample_step,
            file,
            sample: Lock::new(Appender::new(context, sample, Self::SEGMENTS)),
            file_bytes: Counter::default(),
            groups: Counter::default(),
            deepest: Counter::default(),
            leaf_bytes: Counter::default(),
            seeds_done,
        }
    }

    /// Ends both files, once all `seeds` have come, and corrects the `forecast`.
    pub(crate) fn finish(self, forecast: Forecast, seeds: u64) -> IoResult<SeedFacts> {
        let file_bytes = self.file_bytes.get();
        self.file.truncate(file_bytes)?;
        self.sample.into_inner().finish()?;

        let forecast = Forecast {
            seeds,
            seed_bytes: file_bytes as f64 / seeds as f64,
            leaf_bytes: self.leaf_bytes.get() as f64 / seeds as f64,
            ..forecast
        };
        Ok(SeedFacts { forecast, step: self.step, deepest: self.deepest.get(), file_bytes })
    }

    /// Encodes the first seeds of `tree` that fit in a page, and returns how many. They count in
    /// `codes`, but for the first `skipped`.
    #[inline(always)]
    fn write_page(
        &self,
        tree: TreeArrays,
        skipped: usize,
        codes: &mut CodeSummary,
        page: &mut [u8; PAGE_BYTES],
    ) -> usize {
        let (coding, mut phrases) = (self.coding, [0; PAGE_BYTES]);
        let (mut count, mut phrase_bytes, mut previous) = (0, 0, Phrase::default());
        let mut format = LeafFormat::fitting(coding, 0);
        for (branch, &phrase) in tree.branches.iter().zip(tree.phrases) {
            let code = if count < skipped { 0 } else { coding.branches.encode(*branch) };
            let needed =
                if format.holds(code) { format } else { LeafFormat::fitting(coding, code) };
            if HEADER_BYTES + (count + 1) * needed.bytes + phrase_bytes + 2 * Phrase::MOST_BYTES
                > PAGE_BYTES
            {
                break;
            }
            phrase_bytes += phrase.write_after(previous, &mut phrases[phrase_bytes..]);
            (format, previous, count) = (needed, phrase, count + 1);
        }
        page[..2].copy_from_slice(&(count as u16).to_le_bytes());
        page[2] = format.bytes as u8;
        let (mut at, mut least, mut greatest) = (HEADER_BYTES, u64::MAX, 0);
        for (slot, (&position, &branch)) in
            tree.leaves[..count].iter().zip(tree.branches).enumerate()
        {
            let code = if slot < skipped { 0 } else { coding.branches.encode(branch) };
            format.write(PackedLeaf { position, code }, &mut page[at..]);
            (at, greatest) = (at + format.bytes, greatest.max(code));
            least = least.min(code.wrapping_sub(1));
        }
        page[at..].copy_from_slice(&phrases[..PAGE_BYTES - at]);
        (codes.least_less_one, codes.greatest) =
            (codes.least_less_one.min(least), codes.greatest.max(greatest));
        codes.leaf_bytes += (count * format.bytes) as u64;
        count
    }

    /// Draws one leaf from every `step` that the seeds of a `group` stand for.
    #[inline(always)]
    fn draw(&self, group: TreeArrays, serial: u32, sample: &mut Vec<SampledLeaf>) {
        let (shape, mut random) = (self.coding.shape, fastrand::Rng::with_seed(group.leaves[0]));
        let (mut passed, mut stratum, mut next, mut orphans) = (0, 0, random.u64(..self.step), 0);
        for (slot, &phrase) in group.phrases.iter().enumerate() {
            let end = passed + u64::from(phrase.context_len(shape)) + 1;
            orphans += u64::from(phrase.kind() == SeedKind::Orphan);
            while next < end {
                let (distance, kind) = ((next - passed) as usize, phrase.kind());
                let key_shape = KeyShape::new(self.coding, kind, distance);
                let key = key_shape.of_phrase(phrase);
                let before = slot.checked_sub(1).map(|before| group.phrases[before]);
                let is_lone_orphan = (kind == SeedKind::Orphan && before != Some(phrase)).into();
                // The pieces of a run are as long as those of its ends.
                let distance = if let SeedKind::RunEnd(_) = kind { 0 } else { distance as u32 };
                let key_bytes = key_shape.bytes as u32;
                sample.push(SampledLeaf {
                    key,
                    group: serial,
                    key_bytes,
                    distance,
                    is_lone_orphan,
                });
                stratum += self.step;
                next = stratum + random.u64(..self.step);
            }
            passed = end;
        }
        self.context.monitor.counters.orphans.add(orphans);
    }

    /// Writes the first seeds of `tree` as a group, through `spill`'s buffers.
    #[inline(always)]
    fn write_group(
        &self,
        tree: TreeArrays,
        spill: &mut SpillWriter,
        sample: &mut Vec<SampledLeaf>,
    ) -> IoResult<SeedGroup> {
        let (mut buffer, mut seeds, mut bytes) = (spill.spare_buffer(), 0, 0);
        let mut codes = CodeSummary { least_less_one: u64::MAX, greatest: 0, leaf_bytes: 0 };
        for page in buffer.as_chunks_mut().0 {
            if seeds == tree.leaves.len() {
                break;
            }
            seeds += self.write_page(
                tree.slots(seeds..tree.leaves.len()),
                (seeds == 0).into(),
                &mut codes,
                page,
            );
            bytes += PAGE_BYTES;
        }
        let (group, pages) = (tree.slots(0..seeds), buffer.split_to(bytes).freeze());
        let (checksum, serial) = (crc32fast::hash(&pages), self.groups.add(1) as u32 - 1);
        let offset = self.file_bytes.add(bytes as u64) - bytes as u64;
        self.context.disk.write(&self.file, offset, pages)?;
        self.draw(group, serial, sample);
        let decode = |code| self.coding.branches.decode(code);
        self.deepest.raise_to(decode(codes.greatest).depth());
        self.leaf_bytes.add(codes.leaf_bytes);
        let (before, inside) = (
            group.branches[0],
            codes.least_less_one.checked_add(1).map_or(Branch::UNDEFINED, decode),
        );
        let (bytes, seeds) = (bytes as u32, seeds as u32);
        Ok(SeedGroup { offset, before, inside, bytes, seeds, checksum, serial })
    }
}

impl TreeSink for SeedSink<'_> {
    /// The sample of one group.
    type Worker = SampleBuffer;
    type Output = Vec<SeedGroup>;

    fn worker(&self) -> Self::Worker {
        SampleBuffer(Vec::new())
    }

    fn take(
        &self,
        SampleBuffer(sample): &mut Self::Worker,
        spill: &mut SpillWriter,
        tree: TreeArrays,
    ) -> IoResult<Vec<SeedGroup>> {
        let _storing = self.context.monitor.doing(Activity::Seeds);
        let (len, mut done) = (tree.leaves.len(), 0);
        let mut groups = Vec::with_capacity(len.div_ceil(self.group_seeds));
        while done < len {
            let even_share = (len - done).div_ceil((len - done).div_ceil(self.group_seeds));
            let group = with_vectors(
                #[inline(always)]
                || self.write_group(tree.slots(done..done + even_share), spill, sample),
            )?;
            self.sample.lock().append(bytemuck::cast_slice(sample))?;
            sample.clear();
            done += group.seeds as usize;
            groups.push(group);
        }
        self.seeds_done.add(len as u64);
        Ok(groups)
    }

    fn flush(&self) -> IoResult<()> {
        self.file.settle()
    }
}

pub(crate) struct SampleBuffer(Vec<SampledLeaf>);
