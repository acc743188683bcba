//! Draws the suffix tree of "mississippi", and follows suffix links from its deepest node.

use std::ops::Range;

use era::Position;
use era::build::{Options, build};
use era::index::{Index, Result};
use era::tree::{Node, Tree};

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let (input, output) = (folder.path().join("river.txt"), folder.path().join("river.era"));
    std::fs::write(&input, "mississippi")?;
    build(&[input], &output, &Options::default(), |_update| {})?;

    let index = Index::open(&output)?;
    let tree = Tree::new(&index);
    draw_below(tree, tree.root(), 0)?;

    println!("\nsuffix links from the longest repeat:");
    let mut next = tree.locus(b"issi")?;
    while let Some(node) = next {
        let start = tree.position(node)?;
        let path = spell(&index, start..Position(start.0 + tree.depth(node)?))?;
        println!("  {path:?} has {} leaves", node.leaf_count());
        next = tree.suffix_link(node)?;
    }
    Ok(())
}

/// A real tree can be too deep to recurse in. `Tree::top_down` walks one without a stack.
fn draw_below(tree: Tree, node: Node, indent: usize) -> Result<()> {
    for child in tree.children(node) {
        let child = child?;
        let label = spell(tree.index(), tree.edge_label(child)?)?;
        if child.is_leaf() {
            println!("{:indent$}{label}  (suffix {})", "", tree.position(child)?);
        } else {
            println!("{:indent$}{label}", "");
            draw_below(tree, child, indent + 2)?;
        }
    }
    Ok(())
}

/// The symbols at `positions`, with `$` for a terminator.
fn spell(index: &Index, positions: Range<Position>) -> Result<String> {
    let letter = |at| Ok(index.symbol_at(Position(at))?.byte().map_or('$', char::from));
    (positions.start.0..positions.end.0).map(letter).collect()
}
