//! The flags of `era build`, as keywords.

use era::build::{DirectIo, IoBackend, Method, Options, Tuning};
use era::input::{Format, InputOptions};
use pyo3::prelude::*;

use crate::failure::Failure;
use crate::keywords::Keywords;
use crate::memory;

/// How files are divided into records.
pub fn input_options(given: &Keywords) -> PyResult<InputOptions> {
    let mut options = symbol_options(given)?;
    let format = given.optional::<String>("format")?.map(|name| name.parse()).transpose();
    options.format = format.map_err(Failure::value)?.unwrap_or_default();
    (options.field, options.name_field) = (given.optional("field")?, given.optional("name_field")?);
    options.skip_bad = given.flag("skip_bad")?;
    Ok(options)
}

/// The same for records in memory.
pub fn record_options(given: &Keywords) -> PyResult<InputOptions> {
    let mut options = symbol_options(given)?;
    options.format = if given.flag("sequences")? { Format::Fasta } else { Format::Auto };
    Ok(options)
}

fn symbol_options(given: &Keywords) -> PyResult<InputOptions> {
    let mut options = InputOptions::default();
    options.keep_case = given.flag("keep_case")?;
    options.tokenizer = given.optional("tokenizer")?;
    options.separator = given.optional("separator")?;
    Ok(options)
}

pub fn build_options(given: &Keywords, input: InputOptions) -> PyResult<Options> {
    let mut options = Options::default();
    (options.input, options.tuning, options.force) = (input, tuning(given)?, given.flag("force")?);
    options.memory = given.memory()?.map_or(options.memory, |it| memory::BUILD.of(it));
    options.threads = given.threads()?.unwrap_or(options.threads);
    let mut scratch = given.paths("scratch")?.into_iter();
    (options.scratch, options.more_scratch) = (scratch.next(), scratch.collect());
    (options.scratch_limit, options.trace) =
        (given.size("scratch_limit")?, given.optional("trace")?);
    let backends =
        [("auto", IoBackend::Auto), ("uring", IoBackend::Uring), ("pread", IoBackend::Pread)];
    options.io = given.choice("io", &backends)?;
    let modes = [("auto", DirectIo::Auto), ("on", DirectIo::On), ("off", DirectIo::Off)];
    options.direct = given.choice("direct", &modes)?;
    Ok(options)
}

fn tuning(given: &Keywords) -> PyResult<Tuning> {
    let (mut tuning, queue_depth) = (Tuning::default(), given.optional("queue_depth")?);
    tuning.queue_depth = queue_depth.unwrap_or(tuning.queue_depth);
    tuning.fixed_queue_depth = queue_depth.is_some();
    tuning.block_size = given.size("block_size")?.unwrap_or(tuning.block_size);
    tuning.skip_gap = given.size("skip_gap")?.unwrap_or(tuning.skip_gap);
    tuning.concurrent_trees = given.optional("concurrent_trees")?;
    (tuning.r_buffer, tuning.range) = (given.size("r_buffer")?, given.optional("range")?);
    (tuning.sharing, tuning.seek) = (!given.flag("no_sharing")?, !given.flag("no_seek")?);
    (tuning.grouping, tuning.parking) = (!given.flag("no_grouping")?, !given.flag("no_parking")?);
    tuning.derive = !given.flag("no_derive")?;
    let methods = [("prepare", Method::Prepare), ("branch-edge", Method::BranchEdge)];
    tuning.method = given.choice("method", &methods)?;
    Ok(tuning)
}
