//! Awaits a build while showing its progress, drops it halfway, and resumes it.
//!
//! The executor here is that of `futures`. Any other will do.

use std::path::Path;

use era::build::{Error, Options, Task, Update, spawn};
use era::resources::Size;
use futures::StreamExt;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let (input, output) = (folder.path().join("genome.fa"), folder.path().join("genome.era"));
    let bases = (0..8_000_000).map(|_| b"ACGT"[fastrand::usize(..4)]);
    std::fs::write(&input, Vec::from_iter(b">random\n".iter().copied().chain(bases)))?;
    Ok(futures::executor::block_on(build_in_two_goes(&input, &output))?)
}

async fn build_in_two_goes(input: &Path, output: &Path) -> Result<(), Error> {
    let (inputs, mut options) = ([input.to_owned()], Options::default());
    options.memory = Size::mib(16);
    // Work is saved after each wave of trees, and so short a text would need only one.
    options.tuning.concurrent_trees = Some(8);

    let mut task = spawn(&inputs, output, &options);
    let has_ended = show_until(&mut task, 0.5).await;
    if !has_ended {
        println!("dropping the build, and starting it again");
        drop(task);
        // In case it finished just before the drop.
        options.force = true;
        task = spawn(&inputs, output, &options);
        show_until(&mut task, f64::INFINITY).await;
    }
    let stats = task.await?;
    println!("indexed {} symbols; {} leaves were resumed", stats.symbols, stats.leaves_resumed);
    Ok(())
}

/// Prints updates until `fraction` of the build is done. Returns whether the build ended first.
async fn show_until(task: &mut Task, fraction: f64) -> bool {
    while let Some(update) = task.updates().next().await {
        match update {
            Update::Notice(notice) => println!("{notice}"),
            Update::Progress(progress) if progress.fraction >= fraction => return false,
            Update::Progress(progress) => {
                println!("{:3.0}% {:?}", 100.0 * progress.fraction, progress.stage);
            }
            _ => {}
        }
    }
    true
}
