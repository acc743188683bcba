//! What the tests of the `era` program share: a temporary folder to run commands in.

// Each test uses its own part of this.
#![allow(dead_code)]

pub mod needs;

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::{env, fs, io};

use tempfile::TempDir;

pub const ERA: &str = env!("CARGO_BIN_EXE_era");

pub struct TestFolder(TempDir);

impl TestFolder {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with_file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.write(name, content);
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&fs::read(self.path(name)).unwrap()).unwrap()
    }

    /// A program that starts here, with `era` on its path and its output captured.
    pub fn program(&self, program: &str) -> Command {
        let folder = Path::new(ERA).parent().unwrap().display();
        let mut command = Command::new(program);
        command.current_dir(&self.0);
        command.env("PATH", format!("{folder}:{}:/usr/sbin:/sbin", env::var("PATH").unwrap()));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs `era` without a shell. Each space ends an argument.
    pub fn era(&self, arguments: &str) -> Output {
        self.program(ERA).args(arguments.split(' ')).output().unwrap()
    }

    /// The standard output of [`Self::era`], which must succeed.
    pub fn rows(&self, arguments: &str) -> String {
        let output = self.era(arguments);
        assert!(output.status.success(), "{arguments}: {}", output.stderr.escape_ascii());
        String::from_utf8(output.stdout).unwrap()
    }

    /// A shell that runs `line`, under `launcher` if that is not empty.
    pub fn command(&self, launcher: &[&str], line: &str) -> Command {
        let mut command = self.program("env");
        command.args(launcher).args(["sh", "-c", line]);
        command
    }

    pub fn run(&self, line: &str) -> Output {
        self.command(&[], line).output().unwrap()
    }

    /// Runs `line` where it may mount, unless the system forbids that.
    pub fn with_mounts(&self, line: &str) -> Option<Output> {
        let run = |line| self.command(&["unshare", "-Urm"], line).output().unwrap();
        let may_mount = run("mkdir -p mnt && mount -t tmpfs none mnt").status.success();
        needs::needs("mounts", may_mount).then(|| run(line))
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

/// Asserts the exit status, and that standard error has `words`.
pub fn failed(output: &Output, status: i32, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(status) && message.contains(words), "{words}: {output:?}");
}

pub fn random_bases(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    (0..len).map(|_| b"ACGT"[rng.usize(..4)]).collect()
}

/// Makes the system call `call` fail with the error `code`, for `command` and its children.
pub fn deny(command: &mut Command, call: libc::c_long, code: i32) -> &mut Command {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, k, jf| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let filter = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, call as u32, 1),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | code as u32, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let install = move || {
        let program = libc::sock_fprog { len: 4, filter: filter.as_ptr().cast_mut() };
        // SAFETY: the kernel only reads `program` and `filter`, which outlive the call.
        let status = unsafe {
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
                | libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program)
        };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    };
    // SAFETY: `install` makes two system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(install) }
}
