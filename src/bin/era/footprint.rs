//! Keeps the resident set within a small budget.
//!
//! `--memory` bounds the whole process. At 16M, the allocator's unused heaps and the pages of code
//! that have already run are a large share of that, so this module gives both back to the system.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use era::resources::Size;

/// From here on a budget has room for what separate heaps waste.
const ROOMY: Size = Size::mib(256);
/// Such a budget gets a heap for each so much of it, as each wastes a few MiB. glibc's own limit is
/// eight for each core, whatever the budget.
#[cfg(target_env = "gnu")]
const BUDGET_PER_HEAP: Size = Size::mib(128);
/// Each heap reserves 64 MiB of addresses. Where those are limited, heaps may take an eighth.
#[cfg(target_env = "gnu")]
const ADDRESSES_PER_HEAP: Size = Size::mib(512);
/// With more, threads would wait no less for the allocator.
#[cfg(target_env = "gnu")]
const MOST_HEAPS: u64 = 32;
/// Blocks from this size on get a mapping of their own. It is glibc's initial value.
#[cfg(target_env = "gnu")]
const TIGHT_MMAP_THRESHOLD: i32 = 128 << 10;
/// A roomy budget trades some waste for fewer system calls.
#[cfg(target_env = "gnu")]
const ROOMY_MMAP_THRESHOLD: i32 = 1 << 20;

/// The most code that one page fault makes resident, if the budget is small. Less would add more
/// mappings than it saves pages.
const CODE_PER_FAULT: usize = 32 << 10;

static IS_TIGHT: AtomicBool = AtomicBool::new(false);

/// Makes threads share a few heaps, or one if `memory` is small. Call it before any thread starts.
///
/// Each thread has its own by default. A cached page that one thread loads and another evicts
/// then leaves a hole that only the first can fill, and the cache takes twice its size.
pub fn fit_allocator(memory: Size) {
    let is_tight = memory < ROOMY;
    IS_TIGHT.store(is_tight, Relaxed);
    let code = if is_tight { unwritten_code() } else { Vec::new() };
    code.iter().for_each(split_mapping);
    code.iter().for_each(unmap);
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and no other thread is allocating.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, if is_tight { 1 } else { heaps(memory) });
        // Setting it keeps it from rising, so large blocks go back to the system when freed.
        libc::mallopt(
            libc::M_MMAP_THRESHOLD,
            if is_tight { TIGHT_MMAP_THRESHOLD } else { ROOMY_MMAP_THRESHOLD },
        );
    }
}

#[cfg(target_env = "gnu")]
fn heaps(memory: Size) -> i32 {
    let addresses = rustix::process::getrlimit(rustix::process::Resource::As).current;
    let fitting = addresses.unwrap_or(u64::MAX) / ADDRESSES_PER_HEAP.0;
    (memory.0 / BUDGET_PER_HEAP.0).min(fitting).clamp(1, MOST_HEAPS) as i32
}

/// Unmaps the pages of code and constants that earlier steps have used, if the budget is small.
///
/// The kernel maps many pages for each that is touched, so parsing the arguments alone makes
/// megabytes resident. What is still needed comes back from the page cache.
pub fn unmap_code() {
    if IS_TIGHT.load(Relaxed) {
        unwritten_code().iter().for_each(unmap);
    }
}

fn unmap(code: &Range<usize>) {
    // SAFETY: the range maps a file privately and was never written, so it reads the same after.
    unsafe { libc::madvise(code.start as *mut libc::c_void, code.len(), libc::MADV_DONTNEED) };
}

/// Where the page cache holds the program in large folios, one fault maps up to 2 MiB, but never
/// beyond its mapping. A flag on every other stripe makes each stripe a mapping of its own.
fn split_mapping(code: &Range<usize>) {
    let stripe = CODE_PER_FAULT.max(rustix::param::page_size());
    for start in code.clone().step_by(2 * stripe) {
        let length = stripe.min(code.end - start);
        // SAFETY: the flag only keeps these pages out of a core dump, as unwritten ones are anyway.
        unsafe { libc::madvise(start as *mut libc::c_void, length, libc::MADV_DONTDUMP) };
    }
}

/// The mappings of code and constants that are as their files have them. A page that was patched, as
/// Open MPI and debuggers do, has become anonymous, and may have been swapped out since.
fn unwritten_code() -> Vec<Range<usize>> {
    let (mut ranges, mut open) = (Vec::new(), None);
    let smaps =
        File::open("/proc/self/smaps").into_iter().flat_map(|it| BufReader::new(it).lines());
    for line in smaps.map_while(Result::ok) {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [bounds, "r-xp" | "r--p", _, _, _, path, ..] if path.starts_with('/') => {
                let address = |hex| usize::from_str_radix(hex, 16).ok();
                open = bounds
                    .split_once('-')
                    .and_then(|(start, end)| Some(address(start)?..address(end)?));
            }
            ["Anonymous:" | "Swap:", size, _] if size != "0" => open = None,
            // The last line of a mapping.
            ["VmFlags:", ..] => ranges.extend(open.take()),
            _ => {}
        }
    }
    ranges
}

/// Gives back to the system what a finished build has freed.
pub fn release() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and locks each heap that it trims.
    unsafe {
        libc::malloc_trim(0);
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn patched_code_stays_mapped() {
        let is_unmapped =
            |address: usize| unwritten_code().iter().any(|range| range.contains(&address));
        let (own, patched) = (release as *const () as usize, libc::getpid as *const () as usize);
        assert!(is_unmapped(own) && is_unmapped(patched));
        // Writing a byte of the C library over itself gives the process its own copy of the page.
        let memory = File::options().read(true).write(true).open("/proc/self/mem").unwrap();
        let mut byte = [0];
        memory.read_exact_at(&mut byte, patched as u64).unwrap();
        memory.write_all_at(&byte, patched as u64).unwrap();
        assert!(is_unmapped(own) && !is_unmapped(patched));
    }
}
