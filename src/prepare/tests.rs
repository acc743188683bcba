//! The paper's Example 2 on the code that builds every index, at the start of a text and far into it.

use super::*;
use crate::io::testing::{disk_options, file_of, rig};
use crate::io::{Backend, Log, Mailboxes, Post, Rig, Share};
use crate::scan::{PassLabel, Track};
use crate::text::{
    Alphabet, BytePacker, Census, Coding, DepthBound, Geometry, Reach, Text, pack_text,
};
use crate::trace::{FileRole, Purpose};
use crate::units::{Branch, Position, Symbol};

/// The paper sorts its terminator last, so Z stands for it.
const EXAMPLE: &[u8] = b"TGGTGGTGGTGCGGTGATGGTGCZ";

fn resident_example(rig: &Rig) -> Text {
    let mut census = Census::default();
    census.add(EXAMPLE);
    let (alphabet, len) = (Alphabet::fitting(&census), EXAMPLE.len() as u64 + 1);
    let geometry = Geometry::new(alphabet.bits(), len, 4096, 4096);
    let source = Track::even(file_of(rig, FileRole::Scratch, &[EXAMPLE, b"$"].concat()), len, len);
    let files = [FileRole::Text, FileRole::Barriers].map(|role| rig.temporary(role).unwrap());
    let pass = (rig, PassLabel::new(Purpose::Load, 0));
    let tracks = pack_text(pass, geometry, (&[source], 4096), files, |run, _, page, barriers| {
        let terminators = (1u32 << EXAMPLE.len()).to_le_bytes();
        BytePacker::new(&alphabet).fill((&run.tracks[0], &terminators), page, barriers);
    });
    let rules = (Coding::of(&alphabet), DepthBound::new(alphabet.bits(), 256));
    let mut text = Text::new(geometry, tracks.unwrap(), rules, 0);
    text.make_resident(rig).unwrap();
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
        let (rig, _folder) = rig(disk_options(Backend::Pread));
        let text = resident_example(&rig);
        let (whole, mut tree) = (
            text.resident().unwrap(),
            VirtualTree::new(&rig.arena, 7, 14 + VirtualTree::BIN_WORDS),
        );
        let round = |tree: &mut VirtualTree, reach| {
            tree.prepare(reach, (Rules::of(&text), method), &mut |_, _| Ok(())).unwrap().active
        };

        // Trace 1: the places of TG, each with the four symbols after it.
        let first = Reach::new(2, 4, text.bits(), false);
        let (wire, mut message) = (Wire::new(first, 25, true), [0; Post::MESSAGE_BYTES]);
        tree.clear((0, &[]), first);
        for leaf in [0, 3, 6, 9, 14, 17, 20] {
            let reading = Reading::at((&text, whole), (Position(leaf), None), &first);
            let len = wire.write(&mut message, (leaf, &reading), (first.words, false));
            tree.add_leaves(&message[..len], wire);
        }

        // Trace 2.
        assert_eq!(round(&mut tree, first), 4);
        assert_eq!(tree.leaves(), [14, 9, 20, 6, 17, 0, 3]);
        let known =
            [Some((b'C', 2)), Some((b'Z', 3)), Some((b'G', 2)), None, Some((b'G', 5)), None];
        assert_eq!(tree.branches()[1..], branches(known));
        assert_eq!(tree.active_leaves().collect::<Vec<_>>(), [6, 17, 0, 3].map(Position));

        // Trace 3.
        let second = Reach::new(first.end(), 4, text.bits(), false);
        tree.refill_from((&text, whole), &second);
        assert_eq!(round(&mut tree, second), 0);
        assert_eq!(tree.leaves(), [14, 9, 20, 6, 17, 3, 0]);
        let known = [(b'C', 2), (b'Z', 3), (b'G', 2), (b'Z', 6), (b'G', 5), (b'G', 8)];
        assert_eq!(tree.branches()[1..], branches(known.map(Some)));
    }
}

#[test]
fn positions_beyond_32_bits_survive_the_wire_the_sort_and_parking() {
    let (rig, _folder) = rig(disk_options(Backend::Pread));
    let text = resident_example(&rig);
    let new_tree = || VirtualTree::new(&rig.arena, 7, 14 + VirtualTree::BIN_WORDS);
    for far in [(1 << 32) - 10, (1 << 39) - 25] {
        let (reach, mut tree) = (Reach::new(0, 12, text.bits(), false), new_tree());
        let (wire, mut message) = (Wire::new(reach, far + 25, true), [0; Post::MESSAGE_BYTES]);
        tree.clear((0, &[]), reach);
        for leaf in [0, 3, 6, 9, 14, 17, 20] {
            let reading =
                Reading::at((&text, text.resident().unwrap()), (Position(leaf), None), &reach);
            let len = wire.write(&mut message, (far + leaf, &reading), (reach.words, false));
            tree.add_leaves(&message[..len], wire);
        }
        tree.prepare(reach, (Rules::of(&text), Method::Prepare), &mut |_, _| Ok(())).unwrap();

        let mut log = Log::new(&rig, Log::SEGMENTS);
        let (parked, pieces) = Parked::write((tree.leaves(), tree.branches()), &mut log).unwrap();
        log.finish().unwrap();
        let unparked = rig.open_boxes(Mailboxes(vec![pieces]), (Share::Turns, 0), |inbox| {
            let mut tree = new_tree();
            inbox.open()?.map(|_| tree.unpark(parked, inbox)).transpose()?;
            Ok(tree.leaves().to_vec())
        });
        assert_eq!(unparked.unwrap().concat(), [14, 9, 20, 6, 17, 3, 0].map(|leaf| far + leaf));
    }
}
