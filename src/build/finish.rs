//! The last stage: joining all virtual trees under the top trie, and writing the manifest.
//!
//! Trees are built independently, so none knows the branch between its first leaf and the last leaf
//! of the tree before. One sparse pass over the text finds these *borders*, unless the trees
//! were derived and have them from their pieces. The journals list every sheaf in suffix order, which
//! with the borders is all that the top trie needs.

use std::sync::Arc;

use super::builder::{Builder, TreeSetup};
use super::checkpoint::PackCheckpoint;
use super::folder::Folder;
use super::journal::{Journal, Part};
use super::{Error, Stage};
use crate::format::write::{NodeCount, TopWriter};
use crate::format::{ByteFacts, MANIFEST_FILE, Manifest, Symbols, TOP_FILE, TreeRoot};
use crate::io::{Appender, IoError, IoResult};
use crate::trace::FileRole;
use crate::units::Branch;

/// The top trie, once it is written.
struct Top {
    root: TreeRoot,
    bytes: u64,
    /// Those of the whole tree.
    nodes: NodeCount,
}

impl Builder<'_> {
    /// Completes the index from `parts`, which are all done, and publishes it. There are no `trees`
    /// if they were derived.
    pub(crate) fn finish(
        self,
        trees: Option<TreeSetup>,
        folder: &Folder,
        parts: &[Part],
    ) -> Result<(), Error> {
        let session = self.session;
        session.enter(Stage::Finish);
        self.complete_staged_index(trees.as_ref(), folder, parts)?;
        // A sync flushes the device's whole cache. Scratch that is deleted first need not be written.
        self.context().scratch.discard()?;
        drop((trees, self));
        // An earlier plan whose checkpoint was lost may have had more parts.
        folder.remove_parts(parts.len())?;
        folder.publish(&session.disk)
    }

    fn complete_staged_index(
        &self,
        trees: Option<&TreeSetup>,
        folder: &Folder,
        parts: &[Part],
    ) -> Result<(), Error> {
        let (session, context) = (self.session, self.context());

        let journals: Vec<_> = parts.iter().map(|part| Journal::of(folder, part)).collect();
        let (mut ends, mut leaves_bytes, mut leaves) = (Vec::new(), Vec::new(), 0);
        for journal in &journals {
            let end = journal.replay(|wave| {
                ends.extend(wave.trees.iter().map(|tree| tree.ends));
                Ok(true)
            })?;
            leaves_bytes.push(end.file_len);
            leaves += end.leaves;
        }
        if leaves != self.text.geometry.len {
            return Err(Error::Damaged(folder.work()));
        }
        let borders = trees.map(|trees| context.install(|| self.forest(trees).borders(&ends)));
        let borders = borders.transpose()?.unwrap_or_default();
        let Top { root: tree, bytes: top_bytes, nodes } =
            self.write_top(folder, &journals, borders)?;

        let (packed, contents) = (&self.packed, &self.packed.contents);
        let token_bytes = contents
            .tokens
            .map_or(0, |tokens| tokens.vocabulary_bytes() + tokens.tokenizer_bytes());
        let other_bytes =
            self.text.bytes(false) + contents.records_file.len + top_bytes + token_bytes;
        let index_bytes = leaves_bytes.iter().sum::<u64>() + other_bytes;
        let manifest = Manifest {
            symbols: symbols_of(packed).ok_or_else(|| Error::Damaged(folder.work()))?,
            text_page_bytes: packed.geometry.layout.page_bytes,

            barriers_bytes: packed.barriers.len,
            leaves_bytes,
            coding: packed.coding.clone(),
            records: contents.records,
            tree,
            internal_nodes: nodes.total(),
        }
        .to_bytes();
        session.stats.lock().index_bytes = index_bytes + manifest.len() as u64;
        Ok(context.disk.write_note(&folder.staging().join(MANIFEST_FILE), 0, &manifest)?)
    }

    /// `borders` has the branch before each tree, unless the sheaves have them.
    fn write_top(
        &self,
        folder: &Folder,
        journals: &[Journal],
        borders: Vec<Branch>,
    ) -> IoResult<Top> {
        let (context, path) = (self.context(), folder.staging().join(TOP_FILE));
        let failed = |error| IoError::unwrapped(error, &path);
        let mut out = Appender::new(context, context.disk.create(&path, FileRole::Index)?, 2);
        let (mut top, mut borders) =
            (TopWriter::new(&mut out, &self.packed.coding), borders.into_iter());
        let mut nodes: Option<NodeCount> = None;
        for journal in journals {
            journal.replay(|wave| {
                for tree in &wave.trees {
                    let (mut border, first) = (borders.next(), &tree.output[0]);
                    if let Some(nodes) = &mut nodes {
                        nodes.add_branch(border.unwrap_or(first.sheaf.before));
                    }
                    nodes
                        .get_or_insert_default()
                        .append(first.nodes.as_deref().unwrap_or(&NodeCount::lost()));
                    for mut sheaf in tree.output.iter().map(|stored| stored.sheaf) {
                        sheaf.before = border.take().unwrap_or(sheaf.before);
                        top.push(sheaf).map_err(failed)?;
                    }
                }
                Ok(true)
            })?;
        }
        let (root, bytes) = (top.finish().map_err(failed)?, out.len());
        out.finish()?;
        Ok(Top { root, bytes, nodes: nodes.unwrap_or_default() })
    }
}

fn symbols_of(PackCheckpoint { contents, alphabet, .. }: &PackCheckpoint) -> Option<Symbols> {
    if let Some(tokens) = contents.tokens {
        return Some(Symbols::Tokens { tokens });
    }
    Some(Symbols::Bytes(Arc::new(ByteFacts {
        symbol_counts: contents.symbol_counts.clone(),
        alphabet: alphabet.clone()?,
        nucleotide: contents.summary.sequences && is_mostly_bases(&contents.symbol_counts),
        utf8: contents.summary.utf8,
        case_folded: contents.summary.case_folded,
    })))
}

/// Whether nine symbols in ten are nucleotides, which leaves room for IUPAC codes and gaps.
fn is_mostly_bases(counts: &[u64]) -> bool {
    let bases: u64 = b"ACGTUNacgtun".iter().map(|&base| counts[usize::from(base)]).sum();
    10 * bases >= 9 * counts.iter().sum::<u64>()
}
