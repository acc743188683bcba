//! The module `era_tree._native`, which the Python files beside this crate make pleasant to use.
//!
//! Each function reads its keywords, and starts a `Job` that calls the library. A job never
//! touches the interpreter: it queues plain `Value`s, which Python's thread takes and converts. So
//! Python handles its signals itself, and can exit while a job runs.

mod arrays;
mod build_options;
mod building;
mod compare;
mod failure;
mod feed;
mod followers;
mod index;
mod inspect;
mod job;
mod keywords;
mod memory;
mod nodes;
mod patterns;
mod search;
mod survey;
mod symbols;
mod value;

#[pyo3::pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use crate::{
        arrays::{Buffer, array},
        building::{build, build_from, dedup},
        compare::{matches, overlaps},
        failure::Error,
        feed::Feed,
        followers::followers,
        index::{Index, open_index},
        inspect::{extract, info, records, verify},
        job::Job,
        nodes::{Node, descendants, find_node, node_label, node_over, node_step},
        search::{count, locate},
        survey::{common, dups, kmer_histogram, kmers, repeats},
        symbols::Ids,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
