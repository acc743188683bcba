//! The engine's inner loops one by one, for benchmarks. They panic where a build would fail.

use std::path::Path;
use std::sync::Arc;

use crate::build::Tuning;
use crate::cpu::{BATCH, with_vectors};
use crate::forest::{Knobs, Plan};
use crate::index::{SheafEncoder, TreeCoding};
use crate::io::{Appender, Backend, Disk, DiskOptions, Kernel, Post, Rig, RigSize};
use crate::monitor::Monitor;
use crate::prepare::{MOST_BINS, Method, Reading, Rules, VirtualTree, Wire};
use crate::scan::{PassLabel, Scan, Track, Windows};
use crate::text::{
    Alphabet, BytePacker, Census, Coding, DepthBound, Geometry, PageLayout, Reach, Stretch, Text,
    mark_between, pack_text,
};
use crate::trace::{FileRole, Purpose};
use crate::units::{Branch, Position, Symbol};

/// A thread's memory in a build with a small budget.
const THREAD_BYTES: usize = 11 << 20;
const TREE_LEAVES: usize = 100_000;

/// Two threads on io_uring with O_DIRECT and the default tuning.
fn rig(folder: &Path, arena_bytes: usize) -> Rig {
    let tuning = Tuning::default();
    let options = DiskOptions {
        backend: Backend::Uring,
        direct: true,
        queue_depth: tuning.queue_depth,
        block_bytes: tuning.block_size.0 as usize,
        skip_gap: Some(tuning.skip_gap.0),
        scratch_limit: None,
        storage: Arc::new(Kernel),
    };
    let disk =
        Disk::start(options, Arc::new(Monitor::new(None, Arc::default()))).expect("io_uring works");
    let size = RigSize { threads: 2, arena_bytes, segment_bytes: 256 << 10 };
    Rig::start(&Arc::new(disk), size, folder).expect("the folder takes files")
}

/// Returns a pass of the scheduler over `file`, whose workers only count the bytes.
pub fn scheduler(file: &Path) -> impl Fn() -> usize + use<> {
    let rig = rig(file.parent().expect("it is a file"), 2 * THREAD_BYTES);
    let file = rig.disk.open(file, FileRole::Text).expect("the file opens");
    let (len, block) = (file.len().expect("it has a length"), 16 << 10);
    let tracks = [Track::even(file, len, block)];
    let window_bytes = Plan::scan_window(THREAD_BYTES, Knobs::default());
    let windows = Windows::new(&tracks, len.div_ceil(block) as usize, window_bytes);
    move || {
        let label = PassLabel::new(Purpose::Load, 0);
        let scan = Scan { rig: &rig, tracks: &tracks, windows: &windows, demand: None, label };
        let read = scan.run(|feed| {
            let windows = std::iter::from_fn(|| feed.next().transpose());
            windows.map(|window| Ok(window?.runs[0].tracks[0].len())).sum::<Result<usize, _>>()
        });
        read.expect("the file can be read").into_iter().sum()
    }
}

/// A text in memory, with one virtual tree of suffixes from all over it.
pub struct Kernels {
    symbols: Vec<u8>,
    packer: BytePacker,
    text: Text,
    wire: Wire,
    positions: Vec<Position>,
    messages: Vec<u8>,
    splitters: Vec<u64>,
    tree: VirtualTree,
    sorted: Vec<Branch>,
    encoder: SheafEncoder,
    out: Vec<u8>,
}

impl Kernels {
    /// The first round reads `words` words of each suffix of `symbols`.
    pub fn new(folder: &Path, symbols: Vec<u8>, words: usize) -> Self {
        let (rig, mut census) = (rig(folder, 2 * symbols.len() + (32 << 20)), Census::default());
        census.add(&symbols);
        let alphabet = Alphabet::fitting(&census);
        let (text, bits) = (resident(&rig, &symbols, &alphabet), alphabet.bits());
        let wire = Wire::new(
            Reach::new(0, 64 * words / bits as usize, bits, false),
            text.geometry.len,
            true,
        );
        let mut random = fastrand::Rng::with_seed(1);
        let positions = (0..TREE_LEAVES).map(|_| Position(random.u64(..text.geometry.len - 512)));
        let record_words = TREE_LEAVES * wire.reach.stride() + MOST_BINS * VirtualTree::BIN_WORDS;
        let mut kernels = Self {
            packer: BytePacker::new(&alphabet),
            positions: positions.collect(),
            tree: VirtualTree::new(&rig.arena, TREE_LEAVES, record_words),
            encoder: SheafEncoder::new(&TreeCoding::new(
                text.geometry.len,
                &census.counts,
                TreeCoding::FANOUT,
            )),
            out: vec![0; 1 << 20],
            messages: Vec::new(),
            splitters: Vec::new(),
            sorted: Vec::new(),
            symbols,
            text,
            wire,
        };
        let lead = |&position| {
            Reading::at((&kernels.text, kernels.whole()), (position, None), &wire.reach).words[0]
        };
        let mut leads: Vec<_> = kernels.positions[..256].iter().map(lead).collect();
        leads.sort_unstable();
        kernels.splitters = leads.into_iter().skip(8).step_by(8).collect();
        kernels.gather();
        kernels.sort();
        let tied = Branch::new(wire.reach.range as u64, Symbol::TERMINATOR);
        kernels.sorted = kernels.tree.branches().iter().map(|&branch| tied.then(branch)).collect();
        kernels
    }

    fn whole(&self) -> &Stretch {
        self.text.resident().expect("it was made resident")
    }

    /// Each kernel returns how many symbols or leaves it took.
    pub fn pack(&mut self) -> usize {
        let (layout, mut barriers) = (self.text.geometry.layout, Vec::new());
        for symbols in self.symbols.chunks(layout.stride) {
            self.packer.fill(
                (symbols, &[0; PageLayout::PAGE_BYTES]),
                &mut self.out[..layout.page_bytes],
                &mut barriers,
            );
        }
        self.symbols.len()
    }

    /// Marks the suffixes of a wave.
    pub fn prefix_scan(&mut self) -> usize {
        for view in self.text.resident().iter().flat_map(|whole| whole.pages()) {
            mark_between(
                view.page,
                view.bits,
                (1 << 30, 1 << 31),
                &mut self.out[..view.len.div_ceil(8)],
            );
        }
        self.symbols.len()
    }

    /// Reads R for scattered leaves.
    pub fn gather(&mut self) -> usize {
        let (mut messages, wire) = (std::mem::take(&mut self.messages), self.wire);
        messages.resize(TREE_LEAVES * wire.most_bytes() + Post::MESSAGE_BYTES, 0);
        let (whole, mut places, mut len) = (self.whole(), [None; BATCH], 0);
        with_vectors(
            #[inline(always)]
            || {
                for batch in self.positions.chunks(BATCH) {
                    whole.find_clear(batch, &wire.reach, &mut places);
                    for (&position, &place) in batch.iter().zip(&places) {
                        let room = messages[len..].first_chunk_mut().expect("there is room");
                        len += if let Some(bit) = place {
                            wire.write_from(room, position.0, (whole.codes(), bit), None)
                        } else {
                            let reading =
                                Reading::at((&self.text, whole), (position, None), &wire.reach);
                            wire.write(room, (position.0, &reading), (wire.reach.words, false))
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
        self.tree.clear((0, &self.splitters), self.wire.reach);
        self.tree.add_leaves(&self.messages, self.wire);
        let rules = (Rules::of(&self.text), Method::Prepare);
        self.tree.prepare(self.wire.reach, rules, &mut |_, _| Ok(())).expect("nothing is asked");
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

fn resident(rig: &Rig, symbols: &[u8], alphabet: &Alphabet) -> Text {
    let (len, bits) = (symbols.len() as u64, alphabet.bits());
    let geometry = Geometry::new(bits, len, PageLayout::PAGE_BYTES, usize::MAX);
    let temporary = |role| rig.temporary(role).expect("the folder takes files");
    let mut spool = Appender::new(rig, temporary(FileRole::Scratch), 2);
    let spool = spool.append(symbols).and_then(|()| spool.finish()).expect("the disk has room");
    let source = Track::even(spool, len, geometry.block_positions())
        .looking_ahead(geometry.layout.overlap as u64);
    let (packer, pass) = (BytePacker::new(alphabet), (rig, PassLabel::new(Purpose::Load, 0)));
    let files = [FileRole::Text, FileRole::Barriers].map(temporary);
    let tracks =
        pack_text(pass, geometry, (&[source], 1 << 20), files, |run, positions, page, barriers| {
            packer.fill((&run.tracks[0][positions], &[0; PageLayout::PAGE_BYTES]), page, barriers);
        });
    let rules = (Coding::of(alphabet), DepthBound::new(bits, DepthBound::usual_key_bits(bits)));
    let mut text = Text::new(geometry, tracks.expect("the disk has room"), rules, 0);
    text.make_resident(rig).expect("the text can be read");
    text
}
