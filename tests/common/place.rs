//! A temporary folder where shell lines run, with `era` on their path.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

pub const ERA: &str = env!("CARGO_BIN_EXE_era");

pub struct Place(TempDir);

impl Place {
    pub fn with(files: &[(&str, &[u8])]) -> Self {
        let place = Self(TempDir::new().unwrap());
        for (name, bytes) in files {
            fs::create_dir_all(place.path(name).parent().unwrap()).unwrap();
            fs::write(place.path(name), bytes).unwrap();
        }
        place
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn command(&self, launcher: &[&str], line: &str) -> Command {
        let folder = Path::new(ERA).parent().unwrap().display();
        let mut command = Command::new("env");
        command.args(launcher).args(["sh", "-c", line]).current_dir(self.0.path());
        command.env("PATH", format!("{folder}:{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap()));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Output {
        self.command(&[], line).output().unwrap()
    }

    /// Returns standard error.
    pub fn succeeds(&self, line: &str) -> String {
        succeeded(&self.run(&format!("set -e; {line}")))
    }

    /// The SA and LCP of `index`, which must pass `era verify`.
    pub fn arrays(&self, index: &str) -> Vec<u8> {
        self.succeeds(&format!("era verify {index}"));
        let array = |name| {
            self.succeeds(&format!("era export {index} {name} -o {name}"));
            fs::read(self.path(name)).unwrap()
        };
        ["sa", "lcp"].map(array).concat()
    }
}

/// Returns standard error.
pub fn succeeded(output: &Output) -> String {
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{message}");
    message
}
