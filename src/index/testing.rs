//! Small indexes for tests, made by sorting suffixes naively.

use std::collections::BTreeSet;
use std::fs;
use std::ops::{Deref, Range};
use std::path::Path;

use tempfile::TempDir;

use super::reader::Index;
use crate::format::write::{RecordsWriter, SheafEncoder, TopWriter};
use crate::format::{
    BARRIERS_FILE, ByteFacts, MANIFEST_FILE, Manifest, RECORDS_FILE, RecordsRoot, Symbols,
    TEXT_FILE, TOP_FILE, TokenFacts, TreeCoding, TreeRoot, VOCABULARY_FILE, leaves_file,
};
use crate::resources::Size;
use crate::text::{Alphabet, Barrier, ByteCounts, Page, PageLayout, Vocabulary};
use crate::units::{Branch, Symbol};

/// An open index whose folder lasts as long as it does.
pub(crate) struct TestIndex {
    index: Index,
    _folder: TempDir,
}

impl Deref for TestIndex {
    type Target = Index;

    fn deref(&self) -> &Index {
        &self.index
    }
}

/// An index of `records` named `r0`, `r1` and so on, laid out as `seed` decides.
pub(crate) fn build(records: &[impl AsRef<[u8]>], seed: u64) -> TestIndex {
    IndexSpec::new(records, seed).build()
}

/// What goes into a test index. Change any field before building.
#[derive(Clone)]
pub(crate) struct IndexSpec {
    pub(crate) names: Vec<Vec<u8>>,
    /// The records, each with its terminator.
    pub(crate) text: Vec<Symbol>,
    /// For a text of tokens, its ids in order.
    pub(crate) vocabulary: Option<Vec<u32>>,
    /// The suffix array.
    pub(crate) leaves: Vec<u64>,
    pub(crate) branches: Vec<Branch>,
    pub(crate) nucleotide: bool,
    pub(crate) utf8: bool,
    pub(crate) case_folded: bool,
    pub(crate) fanout: usize,
    pub(crate) text_page_bytes: usize,
    pub(crate) parts: u64,
    /// The most leaves in a virtual tree.
    pub(crate) tree_leaves: usize,
    pub(crate) cache: Size,
    pub(crate) seed: u64,
}

impl IndexSpec {
    pub(crate) fn new(records: &[impl AsRef<[u8]>], seed: u64) -> Self {
        Self::of_letters(records, seed, Symbol::from_byte)
    }

    pub(crate) fn of_tokens(records: &[impl AsRef<[u32]>], seed: u64) -> Self {
        let ids = BTreeSet::from_iter(records.iter().flat_map(|record| record.as_ref()).copied());
        let ids = Vec::from_iter(ids);
        let code = |id| Symbol::from_low_bits(ids.binary_search(&id).unwrap() as u64 + 1);
        Self { vocabulary: Some(ids.clone()), ..Self::of_letters(records, seed, code) }
    }

    fn of_letters<L: Copy + Ord>(
        records: &[impl AsRef<[L]>],
        seed: u64,
        symbol: impl Fn(L) -> Symbol,
    ) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut text, mut suffixes) = (Vec::new(), Vec::new());
        for record in records.iter().map(AsRef::as_ref) {
            suffixes.extend((0..=record.len()).map(|at| (&record[at..], (text.len() + at) as u64)));
            text.extend(record.iter().map(|&letter| symbol(letter)));

            text.push(Symbol::TERMINATOR);
        }
        suffixes.sort_unstable();
        let branches = suffixes.windows(2).map(|pair| {
            let [(left, _), (right, position)] = [pair[0], pair[1]];
            // Whole blocks first, or a long run would take a minute.
            let blocks = left.chunks_exact(4096).zip(right.chunks_exact(4096));
            let skipped = 4096 * blocks.take_while(|(a, b)| a == b).count();
            let rest = left[skipped..].iter().zip(&right[skipped..]);
            let depth = skipped + rest.take_while(|(a, b)| a == b).count();
            Branch::new(depth as u64, text[position as usize + depth])
        });
        Self {
            names: (0..records.len()).map(|id| format!("r{id}").into_bytes()).collect(),
            leaves: suffixes.iter().map(|&(_, position)| position).collect(),
            branches: std::iter::once(Branch::default()).chain(branches).collect(),
            vocabulary: None,
            nucleotide: false,
            utf8: false,
            case_folded: false,
            fanout: [2, 3, 4, 7, 16, 256][random.usize(..6)],
            text_page_bytes: [192, 200, 333, 4096][random.usize(..4)],
            parts: random.u64(1..=3),
            tree_leaves: (text.len() >> random.u32(..5)).max(1),
            cache: Size([32 << 10, 1 << 20, 1 << 26][random.usize(..3)]),
            text,
            seed,
        }
    }

    /// Lays the index out as a real build does.
    pub(crate) fn full_size(self) -> Self {
        let (fanout, text_page_bytes) = (TreeCoding::FANOUT, PageLayout::PAGE_BYTES);
        Self { fanout, text_page_bytes, tree_leaves: usize::MAX, cache: Size::mib(64), ..self }
    }

    pub(crate) fn build(&self) -> TestIndex {
        let folder = TempDir::new().unwrap();
        self.write(folder.path());
        TestIndex { index: Index::open_with(folder.path(), self.cache).unwrap(), _folder: folder }
    }

    /// Writes the index into `folder`, without waiting for the disk.
    pub(crate) fn write(&self, folder: &Path) -> Manifest {
        let mut random = fastrand::Rng::with_seed(self.seed);
        let (symbols, mut coding) = match &self.vocabulary {
            Some(ids) => self.write_vocabulary(folder, ids),
            None => self.describe_bytes(&mut random),
        };

        if self.fanout < TreeCoding::FANOUT {
            coding.alignment = 16;
        }
        let (tree, leaves_bytes) = self.write_tree(folder, &coding, &mut random);
        let manifest = Manifest {
            text_page_bytes: self.text_page_bytes,
            barriers_bytes: self.write_text(folder, &symbols),
            records: self.write_records(folder),
            symbols,

            leaves_bytes,
            coding,
            tree,
            internal_nodes: None,
        };
        fs::write(folder.join(MANIFEST_FILE), manifest.to_bytes()).unwrap();
        manifest
    }

    fn describe_bytes(&self, random: &mut fastrand::Rng) -> (Symbols, TreeCoding) {
        let mut census = ByteCounts::default();
        census.add(&self.text.iter().filter_map(|symbol| symbol.byte()).collect::<Vec<u8>>());
        let rare_runs = random.u64(..=self.text.len() as u64 / 4) * random.u64(..2);
        let facts = ByteFacts {
            symbol_counts: census.counts.to_vec(),
            alphabet: Alphabet::with_rare_runs(&census, rare_runs),
            nucleotide: self.nucleotide,
            utf8: self.utf8,
            case_folded: self.case_folded,
        };
        let coding = TreeCoding::new(self.text.len() as u64, &census.counts, self.fanout);
        (Symbols::Bytes(facts.into()), coding)
    }

    /// The bit vector takes the ids below 1,024.
    fn write_vocabulary(&self, folder: &Path, ids: &[u32]) -> (Symbols, TreeCoding) {
        let (small, list) = ids.split_at(ids.partition_point(|&id| id < 1024));
        let mut bitmap = vec![0; small.last().map_or(0, |&last| last as usize / 64 + 1)];
        small.iter().for_each(|&id| bitmap[id as usize / 64] |= 1 << (id % 64));
        let vocabulary = Vocabulary::new(bitmap, list.to_vec()).unwrap();
        fs::write(folder.join(VOCABULARY_FILE), vocabulary.parts().concat()).unwrap();
        let symbols = Symbols::Tokens { tokens: TokenFacts::of(&vocabulary, None) };
        let coding = TreeCoding::of_tokens(self.text.len() as u64, symbols.bits(), self.fanout);
        (symbols, coding)
    }

    fn write_text(&self, folder: &Path, symbols: &Symbols) -> u64 {
        let layout = PageLayout::new(symbols.bits(), self.text_page_bytes);
        let code = |symbol: &Symbol| match symbols.bytes() {
            Some(bytes) => bytes.alphabet.code(symbol.byte()?).map(u32::from),
            None => Some(symbol.ordinal()).filter(|&code| code > 0),
        };

        let (mut pages, mut barriers) = (Vec::new(), Vec::new());
        for (number, start) in (0..self.text.len()).step_by(layout.stride).enumerate() {
            let end = self.text.len().min(start + layout.stride + layout.overlap);
            let (symbols, first, mut at) = (&self.text[start..end], barriers.len(), 0);
            for run in symbols.chunk_by(|a, b| a == b && *a != Symbol::TERMINATOR) {
                if code(&run[0]).is_none() {
                    barriers.push(Barrier::new(at..at + run.len(), run[0]));
                }
                at += run.len();
            }
            let mut page = vec![0; layout.page_bytes];
            layout.pack(symbols.iter().map(|symbol| code(symbol).unwrap_or(0).into()), &mut page);
            Page::seal(&mut page, number as u64, first as u64, &barriers[first..]);
            pages.append(&mut page);
        }
        fs::write(folder.join(TEXT_FILE), pages).unwrap();
        fs::write(folder.join(BARRIERS_FILE), bytemuck::cast_slice(&barriers)).unwrap();
        size_of_val(&*barriers) as u64
    }

    fn write_records(&self, folder: &Path) -> RecordsRoot {
        let mut file = Vec::new();
        let mut writer = RecordsWriter::with_fanout(&mut file, self.fanout);
        let records = self.text.split(|&symbol| symbol == Symbol::TERMINATOR);
        for (name, record) in self.names.iter().zip(records) {
            writer.push(name, record.len() as u64).unwrap();
        }
        let root = writer.finish().unwrap();
        fs::write(folder.join(RECORDS_FILE), file).unwrap();
        root
    }

    /// Encodes virtual trees in random order, each into a random part.
    fn write_tree(
        &self,
        folder: &Path,
        coding: &TreeCoding,
        random: &mut fastrand::Rng,
    ) -> (TreeRoot, Vec<u64>) {
        let (mut trees, mut start) = (Vec::<Range<usize>>::new(), 0);
        while start < self.leaves.len() {
            let len = random.usize(1..=self.tree_leaves).min(self.leaves.len() - start);
            trees.push(start..start + len);
            start += len;
        }
        random.shuffle(&mut trees);

        let (mut parts, mut sheaves) = (vec![Vec::new(); self.parts as usize], Vec::new());
        let mut encoder = SheafEncoder::new(coding);
        let is_tight = self.fanout < TreeCoding::FANOUT && random.bool();
        let mut buffer = vec![0xa5; if is_tight { SheafEncoder::LEAST_BUFFER } else { 500_001 }];
        for mut tree in trees {
            while !tree.is_empty() {
                let (leaves, branches) = (&self.leaves[tree.clone()], &self.branches[tree.clone()]);
                let mut sheaf = encoder.encode(leaves, branches, &mut buffer);
                sheaf.part = random.u64(..self.parts);
                sheaf.offset = parts[sheaf.part as usize].len() as u64;
                parts[sheaf.part as usize].extend_from_slice(&buffer[..sheaf.bytes as usize]);
                sheaves.push((tree.start, sheaf));
                tree.start += sheaf.leaves as usize;
            }
        }
        for (part, bytes) in parts.iter().enumerate() {
            fs::write(folder.join(leaves_file(part as u64)), bytes).unwrap();
        }

        sheaves.sort_by_key(|&(start, _)| start);
        let mut file = Vec::new();
        let mut top = TopWriter::new(&mut file, coding);
        sheaves.into_iter().for_each(|(_, sheaf)| top.push(sheaf).unwrap());
        let root = top.finish().unwrap();
        fs::write(folder.join(TOP_FILE), file).unwrap();
        (root, parts.iter().map(|part| part.len() as u64).collect())
    }
}

/// Up to about `size` symbols in a few records of a shape that `seed` decides: random, periodic
/// or copied, with runs of N and empty records.
pub(crate) fn random_records(seed: u64, size: usize) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(!seed);
    let bytes: Vec<u8> = (0..=255).collect();
    let letters = [b"A", &b"AC"[..], b"ACGT", b"\0\xff\n", &bytes][random.usize(..5)];
    let count = [1, 1, 2, 5, 1 + size / 8][random.usize(..5)];
    let mut records: Vec<Vec<u8>> = Vec::new();
    for _ in 0..count {
        let (mut record, len) = (Vec::new(), random.usize(..=size / count));
        while record.len() < len {
            let span = random.usize(1..=len);
            match random.u8(..16) {
                0 if letters.len() > 1 => record.resize(record.len() + span / 4, b'N'),
                1 if !record.is_empty() => {
                    let period = random.usize(1..=record.len());
                    (0..span / 2).for_each(|_| record.push(record[record.len() - period]));
                }
                2 => record.extend(random.choice(&records).into_iter().flatten()),
                _ => record.extend((0..=span / 8).map(|_| letters[random.usize(..letters.len())])),
            }
        }
        record.truncate(len);
        records.push(record);
    }
    records
}

/// Like [`random_records`], with ids of any size. Most have a record of hundreds of ids beside, so
/// that codes are wide, and those of the other records far apart.
pub(crate) fn random_token_records(seed: u64, size: usize) -> Vec<Vec<u32>> {
    widened(&random_records(seed, size), seed)
}

/// `records` with a random id in place of each byte. See [`random_token_records`].
pub(crate) fn widened(records: &[Vec<u8>], seed: u64) -> Vec<Vec<u32>> {
    let mut random = fastrand::Rng::with_seed(seed ^ 0x70c);
    let highest = [600, 70_000, u32::MAX][random.usize(..3)];
    let mut ids: Vec<u32> = (0..256).map(|_| random.u32(..=highest)).collect();
    (ids[usize::from(b'C')], ids[usize::from(b'N')]) = (0, highest);
    let widen = |record: &Vec<u8>| record.iter().map(|&byte| ids[usize::from(byte)]).collect();
    let mut records: Vec<Vec<u32>> = records.iter().map(widen).collect();
    if random.u8(..4) > 0 {
        let filler = (0..random.usize(300..700)).map(|_| random.u32(..=highest)).collect();
        records.insert(random.usize(..=records.len()), filler);
    }
    records
}
