//! Getting a packed text: from the input, or from the checkpoint of an earlier run.

use std::fs;
use std::mem::take;
use std::sync::Arc;

use super::builder::{BuildResources, Builder};
use super::checkpoint::{self, Packed, Sealed, WORK_VERSION};
use super::folder::{Folder, PACKED_FILE};
use super::read::{Spool, spool};
use super::session::Session;
use super::{Error, Stage};
use crate::forest::ForestPlan;
use crate::format::{BARRIERS_FILE, RECORDS_FILE, TEXT_FILE, TreeCoding};
use crate::input::{Inputs, Notice};
use crate::io::{Context, DiskFile, IoResult, at};
use crate::scan::{Column, PassLabel};
use crate::text::{Alphabet, BytePacker, DepthBound, Geometry, pack_text};
use crate::trace::{FileRole, Purpose};

impl<'a> Builder<'a> {
    /// Packs the inputs, unless an earlier run has packed the same.
    pub(crate) fn from_inputs(
        session: &'a Session<'a>,
        folder: &Folder,
        inputs: &Inputs,
    ) -> Result<Self, Error> {
        let options = session.options;
        let mut earlier = checkpoint::load::<Packed>(&folder.work().join(PACKED_FILE))?;
        let refuse =
            |difference: Option<&'static str>, earlier: &mut Option<Packed>| match difference {
                Some(_) if options.force => {
                    *earlier = None;
                    Ok(())
                }
                Some(difference) => {
                    Err(Error::OtherBuild { path: folder.root().to_owned(), difference })
                }
                None => Ok(()),
            };
        let difference = earlier.as_ref().and_then(|packed| match packed {
            _ if packed.version != WORK_VERSION => Some("by another release"),
            _ => (packed.options != options.input).then_some("with other input options"),
        });
        refuse(difference, &mut earlier)?;
        let fingerprint = inputs.fingerprint();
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
        let records = folder.work().join(RECORDS_FILE);
        let spool = spool(session, inputs, &records)?;
        let changed = earlier.as_ref().is_some_and(|packed| packed.contents != spool.contents);
        refuse(changed.then_some("of other input"), &mut earlier)?;
        match earlier.map(|packed| Self::resume(session, folder, packed)) {
            None | Some(Err(Error::Damaged(_))) => {}
            Some(resumed) => return resumed,
        }
        folder.start_over(&session.disk, &records)?;
        fs::rename(&records, folder.stage().join(RECORDS_FILE)).map_err(at("move", &records))?;
        Self::pack(session, folder, spool, inputs)
    }

    fn pack(
        session: &'a Session<'a>,
        folder: &Folder,
        spool: Spool,
        inputs: &Inputs,
    ) -> Result<Self, Error> {
        let (options, stage, disk) = (session.options, folder.stage(), &session.disk);
        session.stages.enter(&session.monitor, Stage::Pack, (0, 0));
        let internals = &options.internals;
        let alphabet = match internals.rare_runs {
            Some(allowed) => Alphabet::with_rare_runs(&spool.byte_counts, allowed),
            None => Alphabet::fitting(&spool.byte_counts),
        };
        let (bits, len) =
            (alphabet.bits(), spool.contents.summary.symbols + spool.contents.summary.records);
        let block_bytes = internals.block_pages.map(|pages| pages * internals.page_bytes);
        let geometry =
            Geometry::new(bits, len, internals.page_bytes, block_bytes.unwrap_or(usize::MAX));
        let resources = BuildResources::set_up(session, Some(folder), geometry)?;
        let context = &resources.context;
        let files = [
            disk.create(&stage.join(TEXT_FILE), FileRole::Text)?,
            disk.create(&stage.join(BARRIERS_FILE), FileRole::Barriers)?,
        ];
        let window_bytes = ForestPlan::scan_window(resources.thread_bytes(), internals.overrides);
        let columns = pack_spool((context, window_bytes), &spool, (&alphabet, geometry), files)?;
        let packed = Packed {
            version: WORK_VERSION,
            build: fastrand::u64(..),
            options: options.input.clone(),
            fingerprint: inputs.fingerprint(),
            bound: DepthBound::new(
                bits,
                internals.key_bits.unwrap_or(DepthBound::usual_key_bits(bits)),
            ),
            coding: TreeCoding::new(len, &spool.byte_counts.counts, internals.fanout),
            text: Sealed::of(&columns[0].file)?,
            barriers: Sealed::of(&columns[1].file)?,
            barrier_starts: columns[1].starts(geometry.blocks()),
            contents: spool.contents,
            alphabet,
            geometry,
        };
        session.checkpoint(|| checkpoint::save(disk, &folder.work().join(PACKED_FILE), &packed))?;
        Ok(Self::new(session, packed, columns, resources))
    }

    /// Takes up a text that is packed already.
    pub(crate) fn resume(
        session: &'a Session<'a>,
        folder: &Folder,
        mut packed: Packed,
    ) -> Result<Self, Error> {
        let (stage, geometry) = (folder.stage(), packed.geometry);
        let resources = BuildResources::set_up(session, Some(folder), geometry)?;
        let context = &resources.context;
        packed.contents.records_file.open(context, &stage.join(RECORDS_FILE), FileRole::Index)?;
        let pages =
            geometry.column(packed.text.open(context, &stage.join(TEXT_FILE), FileRole::Text)?);
        let barriers =
            packed.barriers.open(context, &stage.join(BARRIERS_FILE), FileRole::Barriers)?;
        let barriers = Column::listed(barriers, take(&mut packed.barrier_starts).into());
        Ok(Self::new(session, packed, [pages, barriers], resources))
    }
}

fn pack_spool(
    (context, window_bytes): (&Context, usize),
    spool: &Spool,
    (alphabet, geometry): (&Alphabet, Geometry),
    files: [Arc<DiskFile>; 2],
) -> IoResult<[Column; 2]> {
    let (block, overlap) = (geometry.block_positions(), geometry.layout.overlap as u64);
    let sources = [
        Column::even(Arc::clone(&spool.symbols), geometry.len, block).looking_ahead(overlap),
        Column::even(Arc::clone(&spool.terminators), geometry.len.div_ceil(8), block / 8)
            .looking_ahead(overlap.div_ceil(8)),
    ];
    let (packer, label) = (BytePacker::new(alphabet), PassLabel::new(Purpose::Load, 0));
    pack_text(
        context,
        label,
        geometry,
        &sources,
        window_bytes,
        files,
        |run, positions, page, barriers| {
            let terminators = &run.columns[1][positions.start / 8..];
            packer.fill(&run.columns[0][positions], terminators, page, barriers);
        },
    )
}
