//! Every operation against a tree with explicit nodes, made by grouping suffixes symbol by symbol.

use super::*;
use crate::index::testing::{IndexSpec, build, random_records};
use crate::index::{Index, Result};
use crate::units::{Position, Symbol};

struct ExplicitNode {
    node: Node,
    /// With the terminator for a leaf.
    depth: usize,
    position: usize,
    parent: Option<usize>,
    children: Vec<usize>,
}

/// The nodes in preorder.
struct ExplicitTree<'a> {
    source: &'a IndexSpec,
    nodes: Vec<ExplicitNode>,
}

impl<'a> ExplicitTree<'a> {
    fn new(source: &'a IndexSpec) -> Self {
        let mut tree = Self { source, nodes: Vec::new() };
        tree.add(0, &source.leaves, 0, None);
        tree
    }

    fn add(&mut self, start: u64, leaves: &[u64], mut depth: usize, parent: Option<usize>) {
        let (text, id, position) = (&self.source.text, self.nodes.len(), leaves[0] as usize);
        let agree = |depth: usize, a: u64, b: u64| {
            let symbol = text[a as usize + depth];
            symbol == text[b as usize + depth] && symbol != Symbol::TERMINATOR
        };
        while parent.is_some() && leaves.iter().all(|&leaf| agree(depth, leaves[0], leaf)) {
            depth += 1;
        }
        parent.into_iter().for_each(|parent| self.nodes[parent].children.push(id));
        if leaves.len() == 1 && parent.is_some() {
            let (node, depth) = (Node::leaf(start), depth + 1);
            return self.nodes.push(ExplicitNode {
                node,
                depth,
                position,
                parent,
                children: vec![],
            });
        }
        let node = Node::internal(start..start + leaves.len() as u64, depth as u64);
        self.nodes.push(ExplicitNode { node, depth, position, parent, children: vec![] });
        let mut start = start;
        for group in leaves.chunk_by(|&a, &b| agree(depth, a, b)) {
            self.add(start, group, depth, Some(id));
            start += group.len() as u64;
        }
    }

    fn string(&self, explicit: &ExplicitNode) -> &[Symbol] {
        &self.source.text[explicit.position..explicit.position + explicit.depth]
    }

    fn parent_depth(&self, explicit: &ExplicitNode) -> usize {
        explicit.parent.map_or(0, |parent| self.nodes[parent].depth)
    }

    fn suffix_link(&self, explicit: &ExplicitNode) -> Option<Node> {
        let rest = self.string(explicit).get(1..)?;
        let is_target = |other: &&ExplicitNode| {
            let is_next = !other.node.is_leaf() || other.position == explicit.position + 1;
            is_next && self.string(other) == rest
        };
        Some(self.nodes.iter().find(is_target).unwrap().node)
    }

    fn ancestors(&self, id: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(id), |&id| self.nodes[id].parent)
    }

    fn postorder(&self, id: usize, out: &mut Vec<Node>) {
        self.nodes[id].children.iter().for_each(|&child| self.postorder(child, out));
        out.push(self.nodes[id].node);
    }
}

fn for_many_trees(check: impl Fn(Tree, &ExplicitTree, &mut fastrand::Rng)) {
    for seed in 0..120 {
        let source =
            IndexSpec::new(&random_records(seed, [0, 6, 300, 300][seed as usize % 4]), seed);
        let random = &mut fastrand::Rng::with_seed(seed);
        check(Tree::new(&source.build()), &ExplicitTree::new(&source), random);
    }
}

#[test]
fn every_node_has_its_depth_label_parent_and_children() {
    for_many_trees(|tree, explicit, _| {
        assert_eq!(tree.root(), explicit.nodes[0].node);
        for own @ ExplicitNode { node, depth, position, .. } in &explicit.nodes {
            assert_eq!(tree.depth(*node).unwrap(), *depth as u64);
            let [from, to] = [explicit.parent_depth(own), *depth].map(|at| (position + at) as u64);
            assert_eq!(tree.edge_label(*node).unwrap(), Position(from)..Position(to));
            assert_eq!(tree.parent(*node).unwrap(), own.parent.map(|id| explicit.nodes[id].node));

            let children = || own.children.iter().map(|&id| &explicit.nodes[id]);
            assert!(tree.children(*node).map(Result::unwrap).eq(children().map(|c| c.node)));
            let byte = |child: &ExplicitNode| explicit.string(child)[*depth].byte();
            for wanted in children().filter_map(byte).chain(*b"\0ABCGNT\xff") {
                let child = children().find(|child| byte(child) == Some(wanted));
                assert_eq!(tree.child(*node, wanted).unwrap(), child.map(|child| child.node));
            }
        }
    });
}

#[test]
fn every_point_on_an_edge_has_the_node_below_as_its_locus() {
    for_many_trees(|tree, explicit, random| {
        assert_eq!(tree.locus(b"").unwrap(), Some(tree.root()));
        for own in &explicit.nodes[1..] {
            let len = random.usize(explicit.parent_depth(own) + 1..=own.depth);
            let bytes = explicit.string(own)[..len].iter().map(|symbol| symbol.byte());
            if let Some(pattern) = bytes.collect::<Option<Vec<u8>>>() {
                assert_eq!(tree.locus(&pattern).unwrap(), Some(own.node));
            }
        }
        assert_eq!(tree.locus(&[b'A'; 301]).unwrap(), None);
    });
}

#[test]
fn suffix_links_are_right_by_search_and_by_skipping() {
    for_many_trees(|tree, explicit, _| {
        for own in &explicit.nodes {
            let expected = explicit.suffix_link(own);
            assert_eq!(tree.suffix_link(own.node).unwrap(), expected);
            assert_eq!(tree.suffix_link_at_cost(own.node, 4).unwrap(), expected);
        }
    });
}

#[test]
fn lowest_common_ancestors_are_right() {
    for_many_trees(|tree, explicit, random| {
        for a in 0..explicit.nodes.len() {
            let b = (a + (random.usize(..1000) >> random.u32(..10))) % explicit.nodes.len();
            let common =
                explicit.ancestors(a).find(|&id| explicit.ancestors(b).any(|other| other == id));
            let found = tree.lowest_common_ancestor(explicit.nodes[a].node, explicit.nodes[b].node);
            assert_eq!(found.unwrap(), explicit.nodes[common.unwrap()].node);
        }
    });
}

#[test]
fn traversals_meet_every_node_in_order() {
    for_many_trees(|tree, explicit, random| {
        for top in [0, random.usize(..explicit.nodes.len()), random.usize(..explicit.nodes.len())] {
            let (node, max_depth) =
                (explicit.nodes[top].node, random.u64(..8) << (random.u32(..2) * 20));
            let mut walk = tree.top_down(node);
            for (id, own) in explicit.nodes.iter().enumerate() {
                let parent_depth = explicit.parent_depth(own) as u64;
                if id == top
                    || parent_depth < max_depth && explicit.ancestors(id).any(|id| id == top)
                {
                    assert_eq!(
                        walk.next().unwrap().unwrap(),
                        Visit { node: own.node, parent_depth }
                    );
                    if own.depth as u64 >= max_depth {
                        walk.skip_children();
                    }
                }
            }
            assert!(walk.next().is_none());

            let mut expected = Vec::new();
            explicit.postorder(top, &mut expected);
            for limit in [1, 2, 5, walk::OPEN_NODES] {
                let found: Result<Vec<Node>> = BottomUp::new(tree, node, limit).collect();
                assert_eq!(found.unwrap(), expected);
            }
        }
        let internal = explicit.nodes.iter().filter(|own| !own.node.is_leaf()).count() as u64;
        for threads in [1, 5] {
            assert_eq!(walk::count_internal_nodes(tree, threads).unwrap(), internal);
        }
    });
}

#[test]
fn a_one_letter_text_is_deeper_than_any_stack() {
    let len = 2 * walk::OPEN_NODES as u64 + 100;
    let index = build(&[vec![b'A'; len as usize]], 1);
    let tree = Tree::new(&index);
    let depths = tree.bottom_up(tree.root()).filter_map(|node| node.unwrap().internal_depth());
    assert!(depths.eq((0..len).rev()));
    assert_eq!(tree.top_down(tree.root()).map(Result::unwrap).count() as u64, 2 * len + 1);
    assert_eq!(tree.count_internal_nodes(2).unwrap(), len);
    let node = |depth| tree.locus(&vec![b'A'; depth]).unwrap();
    assert_eq!(tree.suffix_link(node(5000).unwrap()).unwrap(), node(4999));
}

#[test]
fn the_suffix_link_of_a_long_repeat_does_not_read_the_repeat() {
    let mut random = fastrand::Rng::with_seed(5);
    let record: Vec<u8> = (0..16_000).map(|_| random.u8(..)).collect();
    let source = IndexSpec::new(&[&record, &record], 0).full_size();
    let built = IndexSpec { text_page_bytes: 192, ..source }.build();
    let locus = |from: usize| Tree::new(&built).locus(&record[from..]).unwrap();
    let index = Index::open(built.path()).unwrap();
    assert_eq!(Tree::new(&index).suffix_link(locus(0).unwrap()).unwrap(), locus(1));
    assert!(index.read_counts().bytes < 30_000, "one copy alone takes 76,800 bytes");
}

#[test]
fn the_suffix_link_in_a_run_of_one_letter_does_not_read_the_run() {
    let noise: Vec<u8> = (0..=255).collect();
    for end in [&b""[..], b"z"] {
        let run = [&[b'a'; 60_000][..], end].concat();
        let source = IndexSpec::new(&[&noise, &run], 0).full_size().build();
        let locus = |length| Tree::new(&source).locus(&run[..length]).unwrap();
        let index = crate::index::Index::open(source.path()).unwrap();
        assert_eq!(Tree::new(&index).suffix_link(locus(50_000).unwrap()).unwrap(), locus(49_999));
        assert!(index.read_counts().bytes < 30_000, "{:?}", index.read_counts());
    }
}
