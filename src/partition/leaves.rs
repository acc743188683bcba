//! The set of suffixes that is sorted.
//!
//! The same engine sorts all suffixes of a text, to build the tree, or its seeds, to derive the
//! tree from, or its anchors, to name them. [`LeafSet`] hides the difference from the sampler and the passes.

use std::ops::Range;

use crate::text::{Anchor, Key, Text, TextChunk};
use crate::units::Position;

/// Each leaf has a *number*, which counts from 0 in text order, and a *label*, which L stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LeafSet {
    /// Every suffix. Its number and its label are its position.
    Suffixes,
    /// The seeds, by the text's triggers. Numbers and labels are positions, so most are unused.
    Seeds,
    /// The suffixes at anchors. A label is twice the number, plus one if the anchor is pinned.
    Anchors,
}

impl LeafSet {
    /// For seeds it is an estimate.
    pub(crate) fn count(self, text: &Text) -> u64 {
        if self == Self::Seeds { text.triggers().expected_seeds } else { self.numbers(text) }
    }

    /// All numbers are less than this.
    pub(crate) fn numbers(self, text: &Text) -> u64 {
        match self {
            Self::Suffixes | Self::Seeds => text.geometry.len,
            Self::Anchors => text.anchors.as_ref().map_or(0, |anchors| anchors.count()),
        }
    }

    /// All labels are less than this.
    pub(crate) fn labels(self, text: &Text) -> u64 {
        self.numbers(text) << u32::from(self == Self::Anchors)
    }

    #[inline(always)]
    pub(crate) fn anchor_label(number: u64, anchor: Anchor) -> u64 {
        number << 1 | u64::from(anchor.is_pinned())
    }

    pub(crate) fn is_pinned(anchor_label: u64) -> bool {
        anchor_label & 1 == 1
    }

    pub(crate) fn number(self, label: u64) -> u64 {
        label >> u32::from(self == Self::Anchors)
    }

    /// The block of text that holds leaf `number`.
    pub(crate) fn block(self, text: &Text, number: u64) -> usize {
        match (self, &text.anchors) {
            (Self::Anchors, Some(anchors)) => {
                anchors.column.block_at(number * size_of::<Anchor>() as u64)
            }
            _ => text.geometry.block_of(Position(number)),
        }
    }

    /// The numbers of the leaves in `chunk`.
    pub(crate) fn within(self, chunk: &TextChunk) -> Range<u64> {
        let Range { start, end } = chunk.positions();
        match self {
            Self::Suffixes | Self::Seeds => start.0..end.0,
            Self::Anchors => {
                let own = chunk.anchors().partition_point(|anchor| anchor.position() < end);
                chunk.first_anchor()..chunk.first_anchor() + own as u64
            }
        }
    }

    /// Whether a leaf has this `number`, which is [`Self::within`] the chunk.
    pub(crate) fn contains(self, text: &Text, chunk: &TextChunk, number: u64) -> bool {
        self != Self::Seeds || {
            let (view, offset) = chunk.locate(Position(number));
            text.triggers().is_seed(&view, offset)
        }
    }

    /// The lead of [`Self::key`], which is cheaper to read.
    #[inline(always)]
    pub(crate) fn lead(self, text: &Text, chunk: &TextChunk, number: u64) -> u64 {
        let (view, offset) = chunk.locate(match self {
            Self::Suffixes | Self::Seeds => Position(number),
            Self::Anchors => chunk.anchors()[(number - chunk.first_anchor()) as usize].position(),
        });
        text.lead(&view, view.suffix(offset))
    }

    /// The key of leaf `number`, which lies in `chunk`.
    pub(crate) fn key(self, text: &Text, chunk: &TextChunk, number: u64) -> Key {
        let (position, label, next) = match self {
            Self::Suffixes | Self::Seeds => {
                (Position(number), number, chunk.anchor_after(Position(number)))
            }
            Self::Anchors => {
                let anchors = &chunk.anchors()[(number - chunk.first_anchor()) as usize..];
                (
                    anchors[0].position(),
                    Self::anchor_label(number, anchors[0]),
                    anchors.get(1).copied(),
                )
            }
        };
        let (view, offset) = chunk.locate(position);
        let (words, meta) = text.codes(&view, view.suffix(offset), label);
        Key { words, meta, tail: text.tail(meta, position, label, next) }
    }
}
