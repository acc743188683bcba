//! `era tree`: nodes and edges as indented text, for Graphviz, or as JSON Lines.

use std::ffi::OsString;
use std::io::Write;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;

use era::Position;
use era::query::{self, QueryError, SubtreeNode};

use super::flags::IndexArgs;
use crate::escape::Escaper;
use crate::output::Value::Number;
use crate::output::{self, JsonFlag, Rows};
use crate::spelling::{IdsFlag, Spelling};

/// Deeper levels are numbered, or a deep tree would be all blanks.
const MOST_INDENTS: u64 = 40;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era tree banana.era --as dot | dot -Tpng -o banana.png")]
pub struct TreeArgs {
    #[command(flatten)]
    index: IndexArgs,
    /// Show only the strings that start with this
    prefix: Option<OsString>,
    /// Stop D edges below the top
    #[arg(long, value_name = "D")]
    depth: Option<u64>,
    /// The form of the output
    #[arg(long = "as", value_name = "FORM", default_value = "text")]
    form: Form,
    /// The same as --as json
    #[arg(long, conflicts_with = "form")]
    json: bool,
    /// Abridge labels after N symbols
    #[arg(long, value_name = "N", default_value_t = 32)]
    label_length: u16,
    #[command(flatten)]
    ids: IdsFlag,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Form {
    Text,
    Dot,
    Json,
}

pub fn run(args: TreeArgs) -> query::Result {
    let (index, mut budget) = args.index.open()?;
    let spelling = args.ids.spelling(&index, &mut budget)?;
    let mut prefix = spelling.complete(args.prefix.unwrap_or_default().into_vec().into())?;
    let labels = Labels { spelling, longest: args.label_length.into() };
    let mut options = query::SubtreeOptions::default();
    if let Some(tokens) = prefix.tokens {
        (options.token_prefix, prefix.symbols) = (tokens, Vec::new());
    }
    options.levels = args.depth;
    let walk = |emit: &mut dyn FnMut(SubtreeNode) -> query::Result| {
        query::subtree(&index, &budget, &prefix.symbols, &options, emit)
    };
    if args.json || args.form == Form::Json {
        let mut rows = Rows::new(JsonFlag { json: true });
        walk(&mut |node| labels.json(&mut rows, node))?;
        return Ok(rows.finish()?);
    }
    let mut out = output::stdout();
    if args.form == Form::Dot {
        writeln!(out, "digraph suffix_tree {{\n  ordering=out;")?;
        walk(&mut |node| labels.dot(&mut out, node))?;
        writeln!(out, "}}")?;
    } else {
        walk(&mut |node| labels.text(&mut out, node))?;
    }
    Ok(out.flush()?)
}

struct Labels<'a> {
    spelling: Spelling<'a>,
    longest: u64,
}

impl Labels<'_> {
    fn abridged(&self, Range { start, end }: Range<Position>) -> Range<Position> {
        start..end.min(Position(start.0 + self.longest))
    }

    /// The text at `positions`, escaped as in a row. `$` is the terminator of a leaf.
    fn label(&self, positions: Range<Position>, is_leaf: bool) -> Result<String, QueryError> {
        let symbols = positions.start..Position(positions.end.0 - u64::from(is_leaf));
        let (mut escaper, mut escaped) = (Escaper::row(), Vec::new());
        let shown = self.abridged(symbols.clone());
        self.spelling.spell(shown.clone(), |chunk| escaper.write(chunk, &mut escaped))?;
        escaper.finish(&mut escaped)?;
        let label = String::from_utf8_lossy(&escaped);
        let rest = symbols.end.0 - shown.end.0;
        let rest = if rest > 0 { format!("…(+{rest})") } else { String::new() };
        let root = if positions.is_empty() { "root" } else { "" };
        Ok(format!("{root}{label}{rest}{}", if is_leaf { "$" } else { "" }))
    }

    fn text(
        &self,
        out: &mut impl Write,
        SubtreeNode { level, node, path, edge, .. }: SubtreeNode,
    ) -> query::Result {
        write!(out, "{:1$}", "", 2 * level.min(MOST_INDENTS) as usize)?;
        if level > MOST_INDENTS {
            write!(out, "[{level}] ")?;
        }
        write!(out, "{}\t", self.label(edge, node.is_leaf())?)?;
        Ok(match node.internal_depth() {
            Some(depth) => writeln!(out, "depth {depth}, {} leaves", node.leaf_count()),
            None => writeln!(out, "position {}", path.start),
        }?)
    }

    fn dot(
        &self,
        out: &mut impl Write,
        SubtreeNode { id, parent, node, path, edge, .. }: SubtreeNode,
    ) -> query::Result {
        let label = match (node.is_leaf(), parent) {
            (true, Some(_)) => path.start.to_string(),
            (true, None) => format!("{}: {}", path.start, self.label(path.clone(), true)?),
            (false, _) => self.label(path, false)?,
        };
        let shape = if node.is_leaf() { "box" } else { "ellipse" };
        writeln!(out, "  n{id} [label=\"{}\", shape={shape}];", for_graphviz(&label))?;
        if let Some(parent) = parent {
            let label = for_graphviz(&self.label(edge, node.is_leaf())?);
            writeln!(out, "  n{parent} -> n{id} [label=\"{label}\"];")?;
        }
        Ok(())
    }

    fn json(
        &self,
        rows: &mut Rows,
        SubtreeNode { id, parent, node, path, edge, .. }: SubtreeNode,
    ) -> query::Result {
        rows.field("id", Number(id))?;
        parent.map_or(Ok(()), |parent| rows.field("parent", Number(parent)))?;
        rows.field("depth", Number(path.end.0 - path.start.0))?;
        rows.field("leaves", Number(node.leaf_count()))?;
        if node.is_leaf() {
            rows.field("position", Number(path.start.0))?;
        }
        rows.field("edge_start", Number(edge.start.0))?;
        rows.field("edge_length", Number(edge.end.0 - edge.start.0))?;
        self.spelling.string_field(rows, "edge", self.abridged(edge))?;
        Ok(rows.end_row()?)
    }
}

/// Quotes a label so that Graphviz shows its escapes as they are, and `\\` as one backslash.
fn for_graphviz(label: &str) -> String {
    let quote = |part: &str| part.replace('\\', r"\\").replace('"', "\\\"").replace('&', "&amp;");
    label.split(r"\\").map(quote).collect::<Vec<_>>().join(r"\\")
}
