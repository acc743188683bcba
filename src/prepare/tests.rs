//! The paper's Example 2 on the code that builds every index, at the start of a text and far into
//! it.

use super::*;
use crate::bucket::{BucketBuffers, Buckets, Dispatch};
use crate::io::testing::{context, disk_options, file_of};
use crate::io::{Backend, Context, SpillWriter};
use crate::scan::{Column, PassInfo};
use crate::text::{
    Alphabet, ByteCounts, BytePacker, Coding, DepthBound, Geometry, KeyRange, Text, pack_text,
};
use crate::trace::{FileRole, Purpose};
use crate::units::{Branch, Position, Symbol};

/// The paper sorts its terminator last, so Z stands for it.
const EXAMPLE: &[u8] = b"TGGTGGTGGTGCGGTGATGGTGCZ";

fn resident_example(context: &Context) -> Text {
    let mut byte_counts = ByteCounts::default();
    byte_counts.add(EXAMPLE);
    let (alphabet, len) = (Alphabet::fitting(&byte_counts), EXAMPLE.len() as u64 + 1);
    let geometry = Geometry::new(alphabet.bits(), len, 4096, 4096);
    let source =
        Column::even(file_of(context, FileRole::Scratch, &[EXAMPLE, b"$"].concat()), len, len);
    let files = [FileRole::Text, FileRole::Barriers].map(|role| context.temporary(role).unwrap());
    let label = PassInfo::new(Purpose::Load, 0);
    let columns =
        pack_text(context, label, geometry, &[source], 4096, files, |run, _, page, barriers| {
            let terminators = (1u32 << EXAMPLE.len()).to_le_bytes();
            BytePacker::new(&alphabet).fill(&run.columns[0], &terminators, page, barriers);
        });
    let bound = DepthBound::new(alphabet.bits(), 256);
    let mut text = Text::new(geometry, columns.unwrap(), Coding::of(&alphabet), bound, 0);
    text.make_resident(context).unwrap();
    text
}

fn branches(listed: [Option<(u8, u64)>; 6]) -> [Branch; 6] {
    listed.map(|b| {
        b.map_or(Branch::UNDEFINED, |(byte, depth)| Branch::new(depth, Symbol::from_byte(byte)))
    })
}

#[test]
fn example_2_replays_round_by_round() {
    for method in [Method::Prepare, Method::BranchEdge] {
        let (context, _folder) = context(disk_options(Backend::Pread));
        let text = resident_example(&context);
        let (resident, mut tree) = (
            text.resident().unwrap(),
            VirtualTree::new(&context.arena, 7, 14 + VirtualTree::BIN_WORDS),
        );
        let round = |tree: &mut VirtualTree, key_range| {
            tree.prepare(key_range, Rules::of(&text), method, &mut |_, _| Ok(())).unwrap().active
        };

        // Trace 1: the places of TG, each with the four symbols after it.
        let first = KeyRange::new(2, 4, text.bits(), false);
        let (layout, mut message) =
            (MessageLayout::new(first, 25, true), [0; BucketBuffers::MESSAGE_BYTES]);
        tree.start(0, &[], first);
        for leaf in [0, 3, 6, 9, 14, 17, 20] {
            let slice = KeySlice::at(&text, resident, Position(leaf), None, &first);
            let len = layout.write(
                &mut message,
                leaf,
                &slice,
                LayoutShape { words: first.words, is_final: false },
            );
            tree.add_leaves(&message[..len], layout);
        }

        // Trace 2.
        assert_eq!(round(&mut tree, first), 4);
        assert_eq!(tree.leaves(), [14, 9, 20, 6, 17, 0, 3]);
        let known =
            [Some((b'C', 2)), Some((b'Z', 3)), Some((b'G', 2)), None, Some((b'G', 5)), None];
        assert_eq!(tree.branches()[1..], branches(known));
        assert_eq!(tree.active_leaves().collect::<Vec<_>>(), [6, 17, 0, 3].map(Position));

        // Trace 3.
        let second = KeyRange::new(first.end(), 4, text.bits(), false);
        tree.refill_from(&text, resident, &second);
        assert_eq!(round(&mut tree, second), 0);
        assert_eq!(tree.leaves(), [14, 9, 20, 6, 17, 3, 0]);
        let known = [(b'C', 2), (b'Z', 3), (b'G', 2), (b'Z', 6), (b'G', 5), (b'G', 8)];
        assert_eq!(tree.branches()[1..], branches(known.map(Some)));
    }
}

#[test]
fn positions_beyond_32_bits_survive_the_layout_the_sort_and_parking() {
    let (context, _folder) = context(disk_options(Backend::Pread));
    let text = resident_example(&context);
    let new_tree = || VirtualTree::new(&context.arena, 7, 14 + VirtualTree::BIN_WORDS);
    for far in [(1 << 32) - 10, (1 << 39) - 25] {
        let (key_range, mut tree) = (KeyRange::new(0, 12, text.bits(), false), new_tree());
        let (layout, mut message) =
            (MessageLayout::new(key_range, far + 25, true), [0; BucketBuffers::MESSAGE_BYTES]);
        tree.start(0, &[], key_range);
        for leaf in [0, 3, 6, 9, 14, 17, 20] {
            let slice =
                KeySlice::at(&text, text.resident().unwrap(), Position(leaf), None, &key_range);
            let len = layout.write(
                &mut message,
                far + leaf,
                &slice,
                LayoutShape { words: key_range.words, is_final: false },
            );
            tree.add_leaves(&message[..len], layout);
        }
        tree.prepare(key_range, Rules::of(&text), Method::Prepare, &mut |_, _| Ok(())).unwrap();

        let mut spill = SpillWriter::new(&context, SpillWriter::SEGMENTS);
        let (parked, extents) = Parked::write(tree.sorted(), &mut spill).unwrap();
        spill.finish().unwrap();
        let unparked = Buckets(vec![extents]).read(&context, Dispatch::RoundRobin, 0, |reader| {
            let mut tree = new_tree();
            reader.open()?.map(|_| tree.unpark(parked, reader)).transpose()?;
            Ok(tree.leaves().to_vec())
        });
        assert_eq!(unparked.unwrap().concat(), [14, 9, 20, 6, 17, 3, 0].map(|leaf| far + leaf));
    }
}
