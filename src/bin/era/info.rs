//! `era info`.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use era::build::{self, DirectIo};
use era::index::Index;
use era::query;
use era::tree::Tree;

use crate::failure::{Failure, tell};
use crate::flags::ThreadsFlag;
use crate::inspect::{CACHE, IndexSource};
use crate::output::Value::{Null, Number, Text};
use crate::output::{JsonFlag, Rows};
use crate::temporary::{self, Interrupted};

/// One tree of so many leaves is built in a few seconds, in the least budget too.
const MERGED_LEAVES: u64 = 1 << 24;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era info genome.era --json")]
pub struct InfoArgs {
    #[command(flatten)]
    source: IndexSource,
    /// A collection has a longest repeat and nodes only as one tree. Build that, however long it is
    #[arg(long)]
    merge: bool,
    /// Where to build it [default: the system's temporary folder]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    #[command(flatten)]
    format: JsonFlag,
    #[command(flatten)]
    threads: ThreadsFlag,
}

pub fn run(args: InfoArgs) -> Result<(), Failure> {
    let index = args.source.open()?;
    let kind = match (index.holds_tokens(), index.is_nucleotide(), index.is_utf8()) {
        (true, ..) => "tokens",
        (_, true, _) => "nucleotide",
        (.., true) => "utf8",
        _ => "other",
    };
    let case = if index.is_case_folded() { "folded" } else { "kept" };
    let mut fields = vec![
        ("format_version", Number(index.format_version().into())),
        ("symbols", Number(index.symbol_count())),
        ("records", Number(index.record_count())),
        ("leaves", Number(index.leaf_count())),
        ("index_bytes", Number(index.bytes_on_disk())),
        ("distinct_symbols", Number(index.distinct_symbols())),
        ("kind", Text(kind.as_bytes())),
        ("case", Text(case.as_bytes())),
    ];
    let tokenizer = if index.has_tokenizer() { "kept" } else { "none" };
    fields.extend(index.holds_tokens().then_some(("tokenizer", Text(tokenizer.as_bytes()))));
    let members = index.member_paths().len() as u64;
    fields.extend((members > 0).then_some(("members", Number(members))));
    let [nodes, longest] = args.shape(index)?.map_or([Null; 2], |shape| shape.map(Number));
    fields.splice(4..4, [("internal_nodes", nodes), ("longest_repeat", longest)]);

    let mut rows = Rows::new(args.format);
    if args.format.json {
        rows.row(&fields)?;
    } else {
        for (name, value) in fields {
            rows.row(&[("name", Text(name.as_bytes())), ("value", value)])?;
        }
    }
    Ok(rows.finish()?)
}

impl InfoArgs {
    /// The internal nodes and the longest repeat, unless they would take too long.
    fn shape(&self, index: Index) -> Result<Option<[u64; 2]>, Failure> {
        let (threads, members) = (self.threads.get(), index.member_paths().len());
        let of_tree = |index: &Index| -> Result<_, Failure> {
            Ok(Some([Tree::new(index).count_internal_nodes(threads)?, index.longest_repeat()]))
        };
        if members == 0 && (self.merge || self.scratch.is_some()) {
            tell("warning: --merge and --scratch have an effect only on a collection");
        }
        if members <= 1 {
            let only = index.member_paths().next().map(|path| Index::open_with(path, CACHE));
            return of_tree(only.transpose()?.as_ref().unwrap_or(&index));
        } else if index.leaf_count() > MERGED_LEAVES && !self.merge {
            tell(format_args!(
                "the longest repeat within one member has {} symbols; --merge finds that of all, and \
                 the nodes, by building one tree",
                index.longest_repeat()
            ));
            return Ok(None);
        }
        let scratch = self.scratch.clone().unwrap_or_else(std::env::temp_dir);
        let merged = temporary::index("the collection", &scratch, |folder, cancel| {
            let (input, output) = (folder.join("records.jsonl"), folder.join("merged.era"));
            write_records(index, &input)?;
            let mut options = build::Options::default();
            (options.memory, options.threads) = (self.source.memory.get(), threads);
            (options.cancel, options.direct) = (cancel, DirectIo::Off);
            build::build(&[input], &output, &options, |_| {})?;
            Ok(Index::open_with(output, CACHE)?)
        });
        match merged {
            Ok((_folder, merged)) => of_tree(&merged),
            // The rest is still worth telling, as nobody asked for the tree.
            Err(Failure::Failed(error)) if !self.merge && !error.is::<Interrupted>() => {
                tell(format_args!(
                    "warning: the longest repeat and the nodes are left out: {error}"
                ));
                Ok(None)
            }
            Err(failure) => Err(failure),
        }
    }
}

/// Writes each record as a list of numbers. Bytes have the same tree as tokens of their values.
fn write_records(index: Index, path: &Path) -> query::Result {
    let mut out = BufWriter::new(File::create(path)?);
    for record in index.records() {
        let (record, mut separator) = (record?, "");
        out.write_all(b"{\"text\":[")?;
        let mut write =
            |value: u32| write!(out, "{}{value}", std::mem::replace(&mut separator, ","));
        let positions = record.start()..record.end();
        match index.holds_tokens() {
            true => query::spell_tokens(&index, positions, |ids| {
                ids.iter().copied().try_for_each(&mut write)
            }),
            false => query::spell(&index, positions, |bytes| {
                bytes.iter().try_for_each(|&byte| write(byte.into()))
            }),
        }?;
        out.write_all(b"]}\n")?;
    }
    Ok(out.flush()?)
}
