//! Flags that several commands share.

use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use era::resources::{LEAST_MEMORY, ParseSizeError, Size, default_memory, default_threads};

#[derive(clap::Args, Clone, Copy)]
pub struct MemoryFlag {
    /// Bound on the peak resident set, at least 16M [default: half of the free memory]
    #[arg(long, value_name = "SIZE", value_parser = parse_memory)]
    memory: Option<Size>,
}

impl MemoryFlag {
    /// Also fits the allocator to the budget, so it comes before any thread starts.
    pub fn get(self) -> Size {
        let memory = self.memory.unwrap_or_else(default_memory);
        crate::footprint::fit_allocator(memory);
        memory
    }
}

fn parse_memory(text: &str) -> Result<Size, String> {
    let size: Size = text.parse().map_err(|error: ParseSizeError| error.to_string())?;
    if size < LEAST_MEMORY {
        return Err(format!("the least that will do is --memory {LEAST_MEMORY}"));
    }
    Ok(size)
}

#[derive(clap::Args, Clone, Copy)]
pub struct ThreadsFlag {
    /// Threads to work on [default: one per core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
}

impl ThreadsFlag {
    pub fn get(self) -> usize {
        self.threads.map_or_else(default_threads, usize::from)
    }
}

/// Parses the name of a file to write, where `-` is standard output.
pub fn file_or_output() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(|path| if path == *"-" { "/dev/stdout".into() } else { path })
}

#[derive(clap::Args, Clone, Copy)]
pub struct CharsFlag {
    /// Count distances, lengths and coordinates in characters, not bytes; for a UTF-8 index
    #[arg(long)]
    pub chars: bool,
}
