//! The suffix tree of an index, node by node.
//!
//! An index stores no nodes, only the leaves in order and the branches between them. [`Tree`] shows
//! it as a suffix tree all the same. A [`Node`] is a small value: the ranks of the leaves below it,
//! and its string depth. Every step takes a few descents of the directories, however many leaves a
//! node has and however many pages they span.
//!
//! Each record's terminator is a symbol of its own, so every suffix ends in a leaf, and a node may
//! have many children that are just a terminator. A leaf's depth and label count its terminator.
//!
//! ```
//! use era::index::Index;
//! use era::tree::Tree;
//!
//! # let folder = tempfile::tempdir()?;
//! # let (input, path) = (folder.path().join("banana.txt"), folder.path().join("index.era"));
//! std::fs::write(&input, "banana")?;
//! era::build::build(&[input], &path, &Default::default(), |_| {})?;
//!
//! let index = Index::open(&path)?;
//! let tree = Tree::new(&index);
//! let ana = tree.locus(b"an")?.expect("it occurs");
//! assert_eq!((tree.depth(ana)?, ana.leaf_count()), (3, 2));
//! assert_eq!(tree.suffix_link(ana)?, tree.locus(b"na")?);
//! assert_eq!(tree.parent(ana)?, tree.child(tree.root(), b'a')?);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod links;
mod navigation;
mod node;
#[cfg(test)]
mod tests;
mod walk;

pub use navigation::Tree;
pub use node::Node;
pub use walk::{BottomUp, Children, TopDown, Visit};
