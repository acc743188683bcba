//! Checks that the library still has its released API.
//!
//! ```text
//! era-public-api RUSTDOC_JSON            lists the API, an item a line
//! era-public-api RUSTDOC_JSON RELEASED   fails if that breaks the list in the file RELEASED
//! ```
//!
//! A line has an item's path and whole signature, so a change of either makes it go missing. Of
//! additions, only a variant of an exhaustive enum is a break here. Nothing else can be one while
//! the API has no trait, and no exhaustive struct whose named fields are all public.

use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::process::ExitCode;
use std::{env, fs};

/// Lines that no program can rely on, or that CONTRIBUTING.md does not promise.
const UNPROMISED: [&str; 5] =
    [" !core::", "::Freeze for", "::UnsafeUnpin for", "::Drop for", " bytemuck::"];

struct Item {
    line: String,
    /// The line of the type or `impl` that it belongs to.
    parent: String,
}

fn items(rustdoc_json: &str) -> Result<Vec<Item>, Box<dyn Error>> {
    let api =
        public_api::Builder::from_rustdoc_json(rustdoc_json).omit_blanket_impls(true).build()?;
    // Whether private fields have names makes no difference to a caller.
    let line = |item: &public_api::PublicItem| item.to_string().trim_end_matches("(_)").to_owned();
    let lines: HashMap<_, _> = api.items().map(|item| (item.id(), line(item))).collect();
    let items = api.items().map(|item| Item {
        line: line(item),
        parent: item.parent_id().and_then(|id| lines.get(&id)).cloned().unwrap_or_default(),
    });
    let is_promised = |item: &Item| {
        let follows_from_trait = item.line.starts_with("pub fn") && item.parent.contains(" for ");
        !follows_from_trait && !UNPROMISED.iter().any(|words| item.line.contains(words))
    };
    Ok(items.filter(is_promised).collect())
}

fn breaks(items: &[Item], released: &str) -> Vec<String> {
    let present: HashSet<_> = items.iter().map(|item| item.line.as_str()).collect();
    let missing = released.lines().filter(|line| !present.contains(line));
    let released: HashSet<_> = released.lines().collect();
    let new_variants = items.iter().filter(|item| {
        let is_in_exhaustive_enum = item.parent.starts_with("pub enum");
        let is_new = released.contains(&*item.parent) && !released.contains(&*item.line);
        is_in_exhaustive_enum && is_new && !item.line.starts_with("impl")
    });
    missing
        .map(|line| format!("removed or changed: {line}"))
        .chain(new_variants.map(|item| format!("added to an exhaustive enum: {}", item.line)))
        .collect()
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut arguments = env::args().skip(1);
    let items = items(&arguments.next().ok_or("usage: era-public-api RUSTDOC_JSON [RELEASED]")?)?;
    let Some(released) = arguments.next() else {
        items.iter().for_each(|item| println!("{}", item.line));
        return Ok(ExitCode::SUCCESS);
    };
    let breaks = breaks(&items, &fs::read_to_string(released)?);
    breaks.iter().for_each(|line| eprintln!("{line}"));
    Ok(if breaks.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
