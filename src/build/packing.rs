//! The stage that packs the text, and the choice between resuming a build and starting over.
//!
//! An unfinished build may be resumed only for the same input. If the files' fingerprint is
//! unchanged, they are not read again. Otherwise, as for a pipe, the input is read and its contents
//! are compared. Other input is refused without `--force`, and damaged work is redone.

use std::fs;
use std::mem::take;
use std::sync::Arc;

use super::builder::{BuildResources, Builder};
use super::checkpoint::{self, FileDigest, PackCheckpoint, WORK_VERSION};
use super::folder::{Folder, PACKED_FILE};
use super::read::{Spool, spool};
use super::session::Session;
use super::{Error, Stage, space, tokens};
use crate::forest::ForestPlan;
use crate::format::{
    BARRIERS_FILE, CheckedExtent, RECORDS_FILE, TEXT_FILE, TOKENIZER_FILE, TreeCoding,
    VOCABULARY_FILE,
};
use crate::input::{Inputs, Notice};
use crate::io::{Context, DiskFile, IoResult, at};
use crate::scan::{Column, PassInfo};
use crate::text::{Alphabet, BytePacker, DepthBound, Geometry, Vocabulary, pack_text};
use crate::trace::{FileRole, Purpose};

impl<'a> Builder<'a> {
    /// Packs the inputs, unless an earlier run has packed the same. If the build `may_derive`, the
    /// depth bound is the one for seeds.
    pub(crate) fn from_inputs(
        session: &'a Session<'a>,
        folder: &Folder,
        inputs: &Inputs,
        may_derive: bool,
    ) -> Result<Self, Error> {
        let options = session.options;
        let require_force = |difference| match options.force {
            true => Ok(()),
            false => Err(Error::OtherBuild { path: folder.root().to_owned(), difference }),
        };
        let mut earlier = checkpoint::load::<PackCheckpoint>(&folder.work().join(PACKED_FILE))?;
        if earlier.take_if(|packed| packed.version != WORK_VERSION).is_some() {
            require_force("by another release")?;
        }
        if earlier.take_if(|packed| packed.options != options.input).is_some() {
            require_force("with other input options")?;
        }
        let fingerprint = inputs.fingerprint(&options.input);
        if let Some(packed) =
            earlier.take_if(|packed| fingerprint.is_some() && packed.fingerprint == fingerprint)
        {
            match Self::resume(session, folder, packed) {
                Err(Error::Damaged(path)) => session.notice(Notice::warning(format_args!(
                    "{} is damaged; starting over",
                    path.display()
                ))),
                resumed => return resumed,
            }
        }
        let spool = spool(session, inputs, &folder.work())?;
        if earlier.take_if(|packed| packed.contents != spool.contents).is_some() {
            require_force("of other input")?;
        }
        match earlier.map(|packed| Self::resume(session, folder, packed)) {
            None | Some(Err(Error::Damaged(_))) => {}
            Some(resumed) => return resumed,
        }
        let has_tokenizer = spool.contents.tokens.is_some_and(|tokens| tokens.tokenizer.is_some());
        let names = [RECORDS_FILE, TOKENIZER_FILE];
        let written = names.map(|name| folder.work().join(name));
        folder.start_over(&session.disk, &[&written[0], &written[1]])?;
        for (path, name) in written.iter().zip(names).take(1 + usize::from(has_tokenizer)) {
            fs::rename(path, folder.staging().join(name)).map_err(at("move", path))?;
        }

        Self::pack(session, folder, spool, inputs, may_derive)
    }

    fn pack(
        session: &'a Session<'a>,
        folder: &Folder,
        spool: Spool,
        inputs: &Inputs,
        may_derive: bool,
    ) -> Result<Self, Error> {
        session.enter(Stage::Pack);
        let (options, staging, disk) = (session.options, folder.staging(), &session.disk);
        let internals = &options.internals;
        let alphabet = match internals.rare_runs {
            Some(allowed) => Alphabet::with_rare_runs(&spool.byte_counts, allowed),
            None => Alphabet::fitting(&spool.byte_counts),
        };
        let len = spool.contents.summary.symbols + spool.contents.summary.records;
        let (bits, coding, most_block_bytes) = match &spool.vocabulary {
            Some(vocabulary) => {
                let [bitmap, list] = vocabulary.parts();
                disk.write_note(&staging.join(VOCABULARY_FILE), 0, bitmap)?;
                disk.write_note(&staging.join(VOCABULARY_FILE), bitmap.len() as u64, list)?;
                let bits = Vocabulary::code_bits(vocabulary.len());
                let coding = TreeCoding::of_tokens(len, bits, internals.fanout);
                (bits, coding, tokens::BLOCK_TOKENS * bits as usize / 8)
            }
            None => {
                let coding = TreeCoding::new(len, &spool.byte_counts.counts, internals.fanout);
                (alphabet.bits(), coding, usize::MAX)
            }
        };
        let block_bytes = internals.block_pages.map(|pages| pages * internals.page_bytes);

        let geometry =
            Geometry::new(bits, len, internals.page_bytes, block_bytes.unwrap_or(most_block_bytes));
        let resources = BuildResources::set_up(session, Some(folder), geometry)?;
        let context = &resources.context;
        let files = [
            disk.create(&staging.join(TEXT_FILE), FileRole::Text)?,
            disk.create(&staging.join(BARRIERS_FILE), FileRole::Barriers)?,
        ];
        let window_bytes = ForestPlan::scan_window(resources.thread_bytes(), internals.overrides);
        let columns = pack_spool(context, &spool, &alphabet, geometry, window_bytes, files)?;
        let [pages, barriers] = &columns;
        // Longer keys take more scratch, and little scratch seldom has room for seeds.
        let alphabet = spool.vocabulary.is_none().then_some(alphabet);
        let key_bits = if may_derive && alphabet.is_some() && !space::is_limited(session, len) {
            DepthBound::seed_key_bits(bits)
        } else {
            DepthBound::usual_key_bits(bits)
        };

        let packed = PackCheckpoint {
            version: WORK_VERSION,
            build: fastrand::u64(..),
            options: options.input.clone(),
            fingerprint: inputs.fingerprint(&session.options.input),
            bound: DepthBound::new(bits, internals.key_bits.unwrap_or(key_bits)),
            coding,
            text: FileDigest::of(&pages.file)?,
            barriers: FileDigest::of(&barriers.file)?,
            barrier_starts: barriers.starts(geometry.blocks()),
            contents: spool.contents,
            alphabet,
            geometry,
        };
        session.checkpoint(|| checkpoint::save(disk, &folder.work().join(PACKED_FILE), &packed))?;
        Ok(Self::new(session, packed, columns, resources))
    }

    /// Opens the text that an earlier run has packed, and checks its files.
    pub(crate) fn resume(
        session: &'a Session<'a>,
        folder: &Folder,
        mut packed: PackCheckpoint,
    ) -> Result<Self, Error> {
        let (staging, geometry) = (folder.staging(), packed.geometry);
        let resources = BuildResources::set_up(session, Some(folder), geometry)?;
        let context = &resources.context;
        packed.contents.records_file.open(context, &staging.join(RECORDS_FILE), FileRole::Index)?;
        if let Some(tokens) = packed.contents.tokens {
            let check = |extents: &[CheckedExtent], name| {
                FileDigest::of_extents(extents).open(context, &staging.join(name), FileRole::Index)
            };
            check(&[tokens.bitmap, tokens.list], VOCABULARY_FILE)?;
            tokens.tokenizer.map(|file| check(&[file], TOKENIZER_FILE)).transpose()?;
        }
        let pages =
            geometry.column(packed.text.open(context, &staging.join(TEXT_FILE), FileRole::Text)?);
        let barriers =
            packed.barriers.open(context, &staging.join(BARRIERS_FILE), FileRole::Barriers)?;
        let barriers = Column::listed(barriers, take(&mut packed.barrier_starts).into());
        Ok(Self::new(session, packed, [pages, barriers], resources))
    }
}

/// Packs the spool in one pass, into the `files` of pages and of barriers.
fn pack_spool(
    context: &Context,
    spool: &Spool,
    alphabet: &Alphabet,
    geometry: Geometry,
    window_bytes: usize,
    files: [Arc<DiskFile>; 2],
) -> IoResult<[Column; 2]> {
    let (block, overlap) = (geometry.block_positions(), geometry.layout.overlap as u64);
    let width = if spool.vocabulary.is_some() { size_of::<u32>() as u64 } else { 1 };
    let sources = [
        Column::even(Arc::clone(&spool.symbols), geometry.len * width, block * width)
            .looking_ahead(overlap * width),
        Column::even(Arc::clone(&spool.terminators), geometry.len.div_ceil(8), block / 8)
            .looking_ahead(overlap.div_ceil(8)),
    ];
    let (packer, label) = (BytePacker::new(alphabet), PassInfo::new(Purpose::Load, 0));
    pack_text(
        context,
        label,
        geometry,
        &sources,
        window_bytes,
        files,
        |run, positions, page, barriers| {
            let terminators = &run.columns[1][positions.start / 8..];
            match &spool.vocabulary {
                None => packer.fill(&run.columns[0][positions], terminators, page, barriers),
                Some(vocabulary) => {
                    let ids = &run.columns[0].as_chunks().0[positions];
                    tokens::fill_page(vocabulary, geometry.layout, ids, terminators, page, barriers)
                }
            }
        },
    )
}
