//! Builds an index, and searches it for one pattern and for a batch.

use era::build::{Options, build};
use era::query::{self, Budget, SearchOptions, Tolerance};
use era::resources::Size;

const GENES: &str = ">one\nGATTACANNNNgattaca\n>two\nCCTGTAATCGATTAGA\n";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let (input, output) = (folder.path().join("genes.fa"), folder.path().join("genes.era"));
    std::fs::write(&input, GENES)?;

    let mut options = Options::default();
    options.memory = Size::mib(32);
    let stats = build(&[input], &output, &options, |_update| {})?;
    println!("indexed {} symbols in {} records", stats.symbols, stats.records);

    // `Index::open` will do for `count` and `locate`. A batch also needs memory of its own.
    let budget = Budget::new(Size::mib(32));
    let index = budget.open(&output)?;

    // FASTA is folded to upper case, and so is the pattern.
    println!("\ngatta occurs {} times:", index.count(b"gatta")?);
    for hit in index.locate(b"gatta")? {
        let hit = hit?;
        println!("  {} {}..{}", hit.record.name().escape_ascii(), hit.start, hit.end);
    }

    println!("\nGATTACA on both strands, with up to one mismatch:");
    let mut search = SearchOptions::default();
    (search.both_strands, search.tolerance) = (true, Tolerance::Mismatches(1));
    query::locate(&index, &budget, [Ok("GATTACA".into())], &search, |_pattern, hit| {
        let name = hit.place.record.name().escape_ascii();
        println!("  {name} {} {:?}, distance {}", hit.place.offset, hit.strand, hit.distance);
        Ok(())
    })?;
    Ok(())
}
