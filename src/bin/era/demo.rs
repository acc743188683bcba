//! `era demo`: a generated genome, indexed in less memory than its size, and then queried.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use era::build::{self, Options};
use era::index::{Index, Limits};
use era::resources::{LEAST_MEMORY, Size};

use crate::failure::{Failure, tell};
use crate::progress::ProgressDisplay;
use crate::watch::cancel_on_signals;

/// Each chromosome has one copy of this, at a random place.
const GENE: &str = "ATGGTGCACCTGACTCCTGAGGAGAAGTCTGCCGTTACTGCC";
const CHROMOSOMES: usize = 3;
const LINE: usize = 60;
/// The few queries of the demo read only a few pages.
const CACHE: Size = Size::mib(2);

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era demo")]
pub struct DemoArgs {
    /// About how many bases to generate
    #[arg(long, value_name = "SIZE", default_value = "30M")]
    size: Size,
}

pub fn run(args: DemoArgs) -> Result<(), Failure> {
    crate::footprint::fit_allocator(LEAST_MEMORY);
    let folder = crate::temporary::TemporaryFolder::new("era-demo-", &std::env::temp_dir())?;
    let (input, output) = (folder.path().join("genome.fa"), folder.path().join("genome.era"));
    let mut options = Options::default();
    (options.memory, options.cancel) = (LEAST_MEMORY, cancel_on_signals()?);
    generate(&input, args.size.0 as usize / CHROMOSOMES / LINE)?;

    let size = Size(input.metadata()?.len());
    tell(format_args!(
        "$ era build genome.fa -o genome.era --memory {}    # {size} of FASTA",
        options.memory
    ));
    let mut display = ProgressDisplay::new(false);
    let built = build::build(&[input], &output, &options, |update| display.show(update));
    display.clear();
    display.summarize(&built?);

    crate::footprint::release();
    crate::footprint::unmap_code();
    tell("\n$ era verify genome.era");
    let mut limits = Limits::default();
    (limits.memory, limits.scratch) = (options.memory, folder.path().to_owned());
    tell(format_args!("all {} leaves are right", era::verify::verify(&output, &limits)?.leaves));
    query(&Index::open_with(&output, CACHE)?)
}

fn query(index: &Index) -> Result<(), Failure> {
    let mut out = io::stdout();
    tell("\n$ era count genome.era GATTACA TTAGGGTTAGGGTTAGGG");
    for pattern in ["GATTACA", "TTAGGGTTAGGGTTAGGG"] {
        let ranks = index.find(pattern.as_bytes())?;
        writeln!(out, "{pattern}\t{}", ranks.end.0 - ranks.start.0)?;
    }
    tell(format_args!("\n$ era locate genome.era {GENE}"));
    let leaves = index.leaves(index.find(GENE.as_bytes())?);
    let mut positions =
        leaves.map(|leaf| Ok(leaf?.position)).collect::<Result<Vec<_>, Failure>>()?;
    positions.sort_unstable();
    for position in positions {
        let record = index.record_at(position)?;
        let (name, start) = (record.name().escape_ascii(), position.0 - record.start().0);
        writeln!(out, "{name}\t{start}\t{}\t{GENE}\t0\t+", start + GENE.len() as u64)?;
    }
    Ok(())
}

/// Random bases between two telomeres, around a long gap and a satellite.
fn generate(path: &Path, lines: usize) -> io::Result<()> {
    let (mut out, mut random) = (BufWriter::new(File::create(path)?), fastrand::Rng::with_seed(1));
    let bases = |random: &mut fastrand::Rng| [(); LINE].map(|()| b"ACGT"[random.usize(..4)]);
    let (satellite, telomere) = (bases(&mut random), b"TTAGGG".repeat(LINE / 6));
    for chromosome in 1..=CHROMOSOMES {
        writeln!(out, ">chr{chromosome}")?;
        let gene_line = random.usize(..=lines / 3);
        for line in 0..=lines {
            // In thousandths of the chromosome.
            match 1000 * line / (lines + 1) {
                0 | 999 => out.write_all(&telomere)?,
                450..480 => out.write_all(&[b'N'; LINE])?,
                480..520 => out.write_all(&satellite)?,
                _ => out.write_all(&bases(&mut random))?,
            }
            writeln!(out, "{}", if line == gene_line { GENE } else { "" })?;
        }
    }
    out.flush()
}
