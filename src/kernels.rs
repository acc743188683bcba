//! The engine's inner loops one by one, for `benches/kernels.rs`.
//!
//! A benchmark can call only what is public, so this module sets each loop up as a build would and
//! wraps it in a method. Each returns how many bytes, symbols or leaves it took, for a throughput,
//! and panics where a build would fail.

use std::path::Path;
use std::sync::Arc;

use crate::bucket::BucketBuffers;
use crate::build::Tuning;
use crate::cancel::Cancel;
use crate::cpu::{BATCH, with_vectors};
use crate::forest::{ForestPlan, Overrides};
use crate::format::TreeCoding;
use crate::format::write::SheafEncoder;
use crate::io::{
    Appender, Backend, Context, ContextSize, Devices, Disk, DiskOptions, SystemStorage,
};
use crate::monitor::Monitor;
use crate::prepare::{KeySlice, MOST_BINS, MessageLayout, Method, Rules, VirtualTree};
use crate::scan::{Column, PassInfo, ScanScheduler, Windows};
use crate::text::{
    Alphabet, ByteCounts, BytePacker, Coding, DepthBound, Geometry, KeyRange, PageLayout, Text,
    TextChunk, mark_between, pack_text,
};
use crate::trace::{FileRole, Purpose};
use crate::units::{Branch, Position, Symbol};

/// A thread's memory in a build with a small budget.
const THREAD_BYTES: usize = 11 << 20;
/// The leaves of the one tree: about as many as such a thread has room for.
const TREE_LEAVES: usize = 100_000;
/// The tree's bins are divided at every `SPLITTER_STEP`th key of a sample of this many: 32 bins.
const SAMPLE_KEYS: usize = 256;
const SPLITTER_STEP: usize = 8;
/// No leaf starts this near the end of the text, so that eight words of codes follow each.
const END_MARGIN: u64 = 512;
/// The arena beside the text, with room to spare for the tree and the buffers.
const WORKING_BYTES: usize = 32 << 20;
/// More than any kernel writes at once.
const OUTPUT_BYTES: usize = 1 << 20;
/// Sizes of I/O like those of a build with a small budget.
const SEGMENT_BYTES: usize = 256 << 10;
const BLOCK_BYTES: u64 = 16 << 10;
const PACKING_WINDOW_BYTES: usize = 1 << 20;

/// Two threads on io_uring with O_DIRECT and the default tuning.
fn context(folder: &Path, arena_bytes: usize) -> Context {
    let tuning = Tuning::default();
    let options = DiskOptions {
        backend: Backend::Uring,
        devices: Arc::new(
            Devices::probe(&[folder.to_owned()], None).expect("the folder takes files"),
        ),
        deepens_queue: false,
        direct: true,
        queue_depth: tuning.queue_depth,
        block_bytes: tuning.block_size.0 as usize,
        skip_gap: Some(tuning.skip_gap.0),
        scratch_limit: None,
        storage: Arc::new(SystemStorage),
    };
    let disk = Disk::start(options, Arc::new(Monitor::new(None, Cancel::default())))
        .expect("io_uring works");
    let size = ContextSize { threads: 2, arena_bytes, segment_bytes: SEGMENT_BYTES };
    Context::start(&Arc::new(disk), size).expect("the folder takes files")
}

/// Returns a pass of the scheduler over `file`, whose workers only count the bytes.
pub fn scheduler(file: &Path) -> impl Fn() -> usize + use<> {
    let context = context(file.parent().expect("it is a file"), 2 * THREAD_BYTES);
    let file = context.disk.open(file, FileRole::Text).expect("the file opens");
    let (len, block) = (file.len().expect("it has a length"), BLOCK_BYTES);
    let columns = [Column::even(file, len, block)];
    let window_bytes = ForestPlan::scan_window(THREAD_BYTES, Overrides::default());
    let windows = Windows::new(&columns, len.div_ceil(block) as usize, window_bytes);
    move || {
        let label = PassInfo::new(Purpose::Load, 0);
        let scan = ScanScheduler {
            context: &context,
            columns: &columns,
            windows: &windows,
            demand: None,
            label,
        };
        let read = scan.run(|queue| {
            let windows = std::iter::from_fn(|| queue.next().transpose());
            windows.map(|window| Ok(window?.runs[0].columns[0].len())).sum::<Result<usize, _>>()
        });
        read.expect("the file can be read").into_iter().sum()
    }
}

/// A text in memory, with one virtual tree of suffixes from all over it.
pub struct Kernels {
    symbols: Vec<u8>,
    packer: BytePacker,
    text: Text,
    layout: MessageLayout,
    positions: Vec<Position>,
    messages: Vec<u8>,
    splitters: Vec<u64>,
    tree: VirtualTree,
    /// B after one round, with no branch left undefined.
    sorted: Vec<Branch>,
    encoder: SheafEncoder,
    out: Vec<u8>,
}

impl Kernels {
    /// The first round reads `words` words of each suffix of `symbols`.
    pub fn new(folder: &Path, symbols: Vec<u8>, words: usize) -> Self {
        let (context, mut byte_counts) =
            (context(folder, 2 * symbols.len() + WORKING_BYTES), ByteCounts::default());
        byte_counts.add(&symbols);
        let alphabet = Alphabet::fitting(&byte_counts);
        let (text, bits) = (resident_text(&context, &symbols, &alphabet), alphabet.bits());
        let layout = MessageLayout::new(
            KeyRange::new(0, 64 * words / bits as usize, bits, false),
            text.geometry.len,
            true,
        );
        let mut random = fastrand::Rng::with_seed(1);
        let positions =
            (0..TREE_LEAVES).map(|_| Position(random.u64(..text.geometry.len - END_MARGIN)));
        let record_words =
            TREE_LEAVES * layout.key_range.stride() + MOST_BINS * VirtualTree::BIN_WORDS;
        let mut kernels = Self {
            packer: BytePacker::new(&alphabet),
            positions: positions.collect(),
            tree: VirtualTree::new(&context.arena, TREE_LEAVES, record_words),
            encoder: SheafEncoder::new(&TreeCoding::new(
                text.geometry.len,
                &byte_counts.counts,
                TreeCoding::FANOUT,
            )),
            out: vec![0; OUTPUT_BYTES],
            messages: Vec::new(),
            splitters: Vec::new(),
            sorted: Vec::new(),
            symbols,
            text,
            layout,
        };
        kernels.splitters = kernels.sample_splitters();
        kernels.gather();
        kernels.sort();
        // One round leaves some leaves tied. BuildSubTree needs a branch for those too.
        let tied = Branch::new(layout.key_range.range as u64, Symbol::TERMINATOR);
        kernels.sorted = kernels.tree.branches().iter().map(|&branch| tied.then(branch)).collect();
        kernels
    }

    fn sample_splitters(&self) -> Vec<u64> {
        let key = |&position| {
            KeySlice::at(&self.text, self.chunk(), position, None, &self.layout.key_range).words[0]
        };
        let mut keys: Vec<_> = self.positions[..SAMPLE_KEYS].iter().map(key).collect();
        keys.sort_unstable();
        keys.into_iter().skip(SPLITTER_STEP).step_by(SPLITTER_STEP).collect()
    }

    /// The whole text.
    fn chunk(&self) -> &TextChunk {
        self.text.resident().expect("it was made resident")
    }

    /// Packs the symbols into pages of codes.
    pub fn pack(&mut self) -> usize {
        let (layout, mut barriers) = (self.text.geometry.layout, Vec::new());
        for symbols in self.symbols.chunks(layout.stride) {
            self.packer.fill(
                symbols,
                &[0; PageLayout::PAGE_BYTES],
                &mut self.out[..layout.page_bytes],
                &mut barriers,
            );
        }
        self.symbols.len()
    }

    /// Marks the suffixes whose first 32 bits lie in a range, a quarter of all, as a wave's first
    /// pass does.
    pub fn prefix_scan(&mut self) -> usize {
        for view in self.text.resident().iter().flat_map(|chunk| chunk.pages()) {
            mark_between(
                view.page,
                view.bits,
                1 << 30,
                1 << 31,
                &mut self.out[..view.len.div_ceil(8)],
            );
        }
        self.symbols.len()
    }

    /// Writes the first round's messages, for leaves from all over the text.
    pub fn gather(&mut self) -> usize {
        let (mut messages, layout) = (std::mem::take(&mut self.messages), self.layout);
        messages.resize(TREE_LEAVES * layout.most_bytes() + BucketBuffers::MESSAGE_BYTES, 0);
        let (chunk, mut first_bits, mut len) = (self.chunk(), [None; BATCH], 0);
        with_vectors(
            #[inline(always)]
            || {
                for batch in self.positions.chunks(BATCH) {
                    chunk.find_barrier_free(batch, &layout.key_range, &mut first_bits);
                    for (&position, &first_bit) in batch.iter().zip(&first_bits) {
                        let message = messages[len..].first_chunk_mut().expect("there is room");
                        len += if let Some(bit) = first_bit {
                            layout.write_from(message, position.0, chunk.codes(), bit, None)
                        } else {
                            let slice =
                                KeySlice::at(&self.text, chunk, position, None, &layout.key_range);
                            layout.write(message, position.0, &slice, layout.shape())
                        };
                    }
                }
            },
        );
        messages.truncate(len);
        self.messages = messages;
        TREE_LEAVES
    }

    /// A first round of SubTreePrepare.
    pub fn sort(&mut self) -> usize {
        self.tree.start(0, &self.splitters, self.layout.key_range);
        self.tree.add_leaves(&self.messages, self.layout);
        let rules = Rules::of(&self.text);
        self.tree
            .prepare(self.layout.key_range, rules, Method::Prepare, &mut |_, _| Ok(()))
            .expect("nothing is asked");
        TREE_LEAVES
    }

    /// The stack walk of BuildSubTree.
    pub fn build_sub_tree(&mut self) -> usize {
        std::hint::black_box(self.encoder.count_nodes(&self.sorted));
        TREE_LEAVES
    }

    /// BuildSubTree with packing and checksums.
    pub fn encode_pages(&mut self) -> usize {
        let mut done = 0;
        while done < TREE_LEAVES {
            done += self
                .encoder
                .encode(&self.tree.leaves()[done..], &self.sorted[done..], &mut self.out)
                .leaves as usize;
        }
        TREE_LEAVES
    }
}

/// Packs `symbols` as one record, and reads the result into memory.
fn resident_text(context: &Context, symbols: &[u8], alphabet: &Alphabet) -> Text {
    let (len, bits) = (symbols.len() as u64, alphabet.bits());
    let geometry = Geometry::new(bits, len, PageLayout::PAGE_BYTES, usize::MAX);
    let temporary = |role| context.temporary(role).expect("the folder takes files");
    let mut spool = Appender::new(context, temporary(FileRole::Scratch), 2);
    let spool = spool.append(symbols).and_then(|()| spool.finish()).expect("the disk has room");
    let source = Column::even(spool, len, geometry.block_positions())
        .looking_ahead(geometry.layout.overlap as u64);
    let (packer, label) = (BytePacker::new(alphabet), PassInfo::new(Purpose::Load, 0));
    let files = [FileRole::Text, FileRole::Barriers].map(temporary);
    let columns = pack_text(
        context,
        label,
        geometry,
        &[source],
        PACKING_WINDOW_BYTES,
        files,
        |run, positions, page, barriers| {
            packer.fill(&run.columns[0][positions], &[0; PageLayout::PAGE_BYTES], page, barriers);
        },
    );
    let bound = DepthBound::new(bits, DepthBound::usual_key_bits(bits));
    let mut text =
        Text::new(geometry, columns.expect("the disk has room"), Coding::of(alphabet), bound, 0);
    text.make_resident(context).expect("the text can be read");
    text
}
