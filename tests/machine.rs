//! The engine takes the fastest path that the machine offers, and so do its tests. On a machine
//! that lacks one they pass without having run it, so these tests say which paths were left out.

#[path = "common/needs.rs"]
mod needs;

use era::build::{Options, build};
use era::resources::Size;
use needs::needs;

#[test]
fn builds_in_the_temporary_folder_use_io_uring_and_direct_io() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
    let (input, output) = (folder.path().join("text"), folder.path().join("index"));
    std::fs::write(&input, "banana").unwrap();
    options.memory = Size::mib(32);
    let stats = build(&[input], &output, &options, |_| {}).unwrap();
    let _ = needs("io_uring", stats.io_backend == "uring");
    let _ = needs("direct_io", stats.direct);
}

#[cfg(target_arch = "x86_64")]
#[test]
fn the_processor_runs_the_vector_kernels() {
    let _ = needs("avx2", is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2"));
    // The latest of the extensions that the AVX-512 kernels use.
    let _ = needs("avx512", is_x86_feature_detected!("avx512vbmi2"));
}
