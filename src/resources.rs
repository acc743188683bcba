//! Sizes in bytes, and the memory and cores that this process may use.
//!
//! The machine's free memory is not the only bound: a container or a batch job has a cgroup, and
//! may have a limit on its address space. The defaults here respect the tightest of them.

use std::fmt;
use std::fs;
use std::path::Path;
use std::str::FromStr;

use rustix::process::{Resource, getrlimit};
use serde::{Deserialize, Serialize};

/// A number of bytes, read and shown in powers of 1024.
///
/// ```
/// use era::resources::Size;
///
/// assert_eq!("1.5G".parse(), Ok(Size(3 << 29)));
/// assert_eq!(Size::mib(32).to_string(), "32M");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Size(pub u64);

/// The smallest memory budget that any command accepts.
pub const LEAST_MEMORY: Size = Size::mib(16);

const UNITS: [char; 4] = ['K', 'M', 'G', 'T'];
/// Parsed sizes are below this, so that a few can be added without overflow.
const SIZE_LIMIT: u64 = 1 << 62;

impl Size {
    /// `count` mebibytes.
    pub const fn mib(count: u64) -> Self {
        Self(count << 20)
    }
}

/// Text that is not a [`Size`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a size; write a number with K, M, G or T, such as 512M or 1.5G")]
pub struct ParseSizeError(String);

impl FromStr for Size {
    type Err = ParseSizeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let error = || ParseSizeError(text.to_owned());
        let upper = text.trim().to_ascii_uppercase();
        let digits = upper.find(|c: char| !c.is_ascii_digit() && c != '.');
        let (number, suffix) = upper.split_at(digits.unwrap_or(upper.len()));
        let mut letters = suffix.trim_start().chars();
        let shift = match (letters.next(), letters.as_str()) {
            (None | Some('B'), "") => 0,
            (Some(unit), "" | "B" | "IB") => {
                10 * (1 + UNITS.iter().position(|&u| u == unit).ok_or_else(error)?)
            }
            _ => return Err(error()),
        };
        let bytes = number.parse::<f64>().map_err(|_| error())? * (1u64 << shift) as f64;
        if bytes >= SIZE_LIMIT as f64 {
            return Err(error());
        }
        Ok(Self(bytes as u64))
    }
}

impl fmt::Display for Size {
    /// Rounds up to one decimal, so a size that is shown as needed is enough.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog2() as usize / 10).min(UNITS.len());
        if power == 0 {
            return f.pad(&format!("{}B", self.0));
        }
        let tenths = (u128::from(self.0) * 10).div_ceil(1 << (10 * power));
        let unit = UNITS[power - 1];
        f.pad(&match tenths % 10 {
            0 => format!("{}{unit}", tenths / 10),
            decimal => format!("{}.{decimal}{unit}", tenths / 10),
        })
    }
}

/// What a budget leaves for code, libraries and stacks.
pub(crate) const PROGRAM: Size = Size::mib(7);
/// A cautious guess for a system that does not tell its free memory.
const ASSUMED_FREE: Size = Size::mib(1024);

/// The default budget: half of what the machine and the process's cgroup have free, and at most a
/// quarter of any limit on its address space.
pub fn default_memory() -> Size {
    let machine = kibibytes_in("/proc/meminfo", "MemAvailable:").unwrap_or(ASSUMED_FREE);
    let free = cgroup_headroom().map_or(machine.0, |headroom| headroom.min(machine.0));
    // Stacks and the allocator reserve addresses that they never fill.
    let addresses = getrlimit(Resource::As).current.map_or(u64::MAX, |limit| limit / 2);
    Size::mib((free.min(addresses) / 2) >> 20).max(LEAST_MEMORY)
}

/// The default number of threads: the cores that this process may run on.
pub fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The highest resident set of this process so far, where the system tells.
pub(crate) fn peak_memory() -> Option<Size> {
    kibibytes_in("/proc/self/status", "VmHWM:")
}

/// What this process has in memory beside the pages of files; 0 if the system does not tell.
pub(crate) fn anonymous_memory() -> Size {
    kibibytes_in("/proc/self/status", "RssAnon:").unwrap_or(Size(0))
}

fn kibibytes_in(path: &str, label: &str) -> Option<Size> {
    Some(Size(number_after(Path::new(path), label)? << 10))
}

fn number_after(path: &Path, label: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse().ok()
}

/// The least room under any memory limit of our cgroup or its ancestors.
fn cgroup_headroom() -> Option<u64> {
    headroom_in(Path::new("/sys/fs/cgroup"), &fs::read_to_string("/proc/self/cgroup").ok()?)
}

/// The same for these `memberships`, of version 1 or 2. Above `memory.high` a process is not killed,
/// but throttled until it hardly runs.
fn headroom_in(mount: &Path, memberships: &str) -> Option<u64> {
    let rooms = memberships.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, limits, used): (_, &[_], _) = match controllers {
            "" => (mount.to_owned(), &["memory.max", "memory.high"], "anon "),
            "memory" => (mount.join("memory"), &["memory.limit_in_bytes"], "total_rss "),
            _ => return None,
        };
        let room = |group: &Path| {
            let folder = root.join(group);
            let used = number_after(&folder.join("memory.stat"), used).unwrap_or(0);
            let limits = limits.iter().filter_map(|limit| number_after(&folder.join(limit), ""));
            Some(limits.min()?.saturating_sub(used))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(room).min()
    });
    rooms.min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_parse_in_every_spelling() {
        for text in ["32M", "32m", "32MB", "32MiB", "32mib", "32 M", "32768K", "33554432"] {
            assert_eq!(text.parse(), Ok(Size::mib(32)), "{text}");
        }
        for text in ["", "M", "-1M", "1X", "1MM", "1e3", "1.2.3G", "99999999T", "1é"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_tightest_limit_of_a_cgroup_or_its_ancestors_counts() {
        let mount = tempfile::tempdir().unwrap();
        fs::create_dir_all(mount.path().join("job/step")).unwrap();
        let room_after = |file: &str, text: &str| {
            fs::write(mount.path().join(file), text).unwrap();
            headroom_in(mount.path(), "0::/job/step\n")
        };
        assert_eq!(room_after("job/step/memory.max", "max\n"), None);
        assert_eq!(room_after("job/memory.max", "9000\n"), Some(9000));
        assert_eq!(room_after("job/step/memory.high", "5000\n"), Some(5000));
        assert_eq!(room_after("job/step/memory.stat", "anon 1000\nfile 70\n"), Some(4000));
    }

    #[test]
    fn a_shown_size_is_never_less_than_the_size() {
        for bytes in [0, 1, 1023, 1024, 1025, (16 << 20) + 1, 3 << 29, (1 << 50) + 7] {
            let shown: Size = Size(bytes).to_string().parse().unwrap();
            assert!(shown.0 >= bytes && shown.0 <= bytes + bytes / 10, "{bytes}");
        }
    }
}
