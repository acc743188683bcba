//! Job arrays and MPI jobs as real processes. The MPI tests need the feature `mpi` and Open MPI.

mod common;

use std::sync::LazyLock;

use common::{TestFolder, failed, random_bases, succeeded};

/// Two records with a long copy, a satellite and a gap.
static GENOME: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut bases = |len| random_bases(&mut rng, len);
    let (copied, satellite) = (bases(120_000), bases(171).repeat(400));
    let first = [&b">first\n"[..], &copied, &[b'N'; 30_000], &bases(100_000)].concat();
    [&first[..], b"\n>second\n", &satellite, &copied, b"\n"].concat()
});

static ONE_MACHINE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let folder = TestFolder::new();
    folder.succeeds("era build data/in.fa -o data/out --memory 16M");
    folder.arrays("data/out")
});

impl TestFolder {
    fn new() -> Self {
        Self::empty().with_file("data/in.fa", &*GENOME)
    }

    fn assert_exact(&self) {
        assert!(self.arrays("data/out") == *ONE_MACHINE);
    }
}

#[test]
fn a_job_array_gives_the_index_of_one_machine() {
    let folder = TestFolder::new();
    failed(&folder.run("era work data/out --part 0"), 1, "run `era plan` first");
    folder.succeeds("era plan data/in.fa -o data/out --parts 4 --memory 16M; rm data/in.fa");
    failed(&folder.run("era work data/out --part 4"), 2, "--part goes from 0 to 3");
    let start = |part| {
        folder.command(&[], &format!("era work data/out --part {part} --memory 24M")).spawn()
    };
    for worker in [3, 1, 1].map(start) {
        succeeded(&worker.unwrap().wait_with_output().unwrap());
    }
    failed(&folder.run("era finish data/out"), 1, "parts 0, 2 are missing");
    failed(&folder.run("era count data/out ACGT"), 1, "unfinished");
    folder.succeeds("for k in 2 0 3; do era work data/out --part $k; done; era finish data/out");
    folder.succeeds("era verify data/out; era work data/out --part 1; era finish data/out");
    folder.assert_exact();
}

#[cfg(not(feature = "mpi"))]
#[test]
fn without_the_feature_mpi_says_how_to_get_it() {
    failed(&TestFolder::new().run("era build data/in.fa -o data/out --mpi"), 2, "--features mpi");
}

#[cfg(feature = "mpi")]
mod mpi {
    use std::fs;
    use std::process::Command;
    use std::time::{Duration, Instant};

    use rustix::process::{Pid, Signal, kill_process};

    use super::*;

    const BUILD: &str =
        "era build data/in.fa -o data/out --mpi --memory 40M --threads 1 --stats stats";
    const ON_LOOPBACK: &str =
        "ip link set lo up; exec mpirun --mca btl self,vader --mca oob_tcp_if_include lo";

    /// Joins the hosts 10.77.0.2 and 10.77.0.3 to this one by a bridge.
    const HOSTS: &str = "
        mount -t tmpfs none /run
        ip link set lo up
        ip link add bridge0 type bridge
        ip address add 10.77.0.1/24 dev bridge0
        ip link set bridge0 up
        for n in 2 3; do
            ip netns add 10.77.0.$n
            ip link add port$n type veth peer name eth0 netns 10.77.0.$n
            ip link set port$n master bridge0 up
            ip -n 10.77.0.$n address add 10.77.0.$n/24 dev eth0
            ip -n 10.77.0.$n link set eth0 up
            ip -n 10.77.0.$n link set lo up
        done";

    /// Stands in for ssh. The other host has a name of its own, and nothing in `data`.
    const AGENT: &str = r#"#!/bin/sh
        host=$1; shift
        exec ip netns exec $host unshare --uts sh -ec "
            hostname host${host##*.}; mount -t tmpfs none data; ls data > seen-$host; $*"
    "#;

    impl TestFolder {
        /// `mpirun` listens on every interface, so it gets a network of its own.
        fn job(&self, mpirun: &str, rest: &str) -> Command {
            let line = format!(
                "{mpirun} --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 {rest}"
            );
            let mut command =
                self.command(&["unshare", "--map-root-user", "--net", "--mount"], &line);
            command.env("TMPDIR", self.path(""));
            command
        }
    }

    #[test]
    fn one_two_and_four_ranks_give_the_index_of_one_machine() {
        for ranks in [1, 2, 4] {
            let folder = TestFolder::new();
            succeeded(&folder.job(ON_LOOPBACK, &format!("-n {ranks} {BUILD}")).output().unwrap());
            folder.assert_exact();
            let stats = folder.json("stats");
            assert_eq!(stats["ranks"].as_array().unwrap().len(), ranks);
            for phase in ["transfer", "partitioning", "building", "waiting"] {
                assert!(stats["ranks"][ranks - 1][format!("{phase}_seconds")].is_f64());
            }
        }
    }

    #[test]
    fn hosts_without_the_input_work_over_tcp() {
        let folder = TestFolder::new();
        fs::write(folder.path("agent"), AGENT).unwrap();
        let mpirun = format!(
            "{HOSTS}
            chmod +x agent
            exec mpirun --mca plm_rsh_agent $PWD/agent --mca plm_rsh_no_tree_spawn 1 --mca btl self,tcp \
            --mca btl_tcp_if_include 10.77.0.0/24 --mca oob_tcp_if_include 10.77.0.0/24"
        );
        let rest =
            format!("--host 10.77.0.1,10.77.0.2,10.77.0.3 -n 3 {BUILD} --concurrent-trees 1");
        succeeded(&folder.job(&mpirun, &rest).output().unwrap());
        folder.assert_exact();
        for (rank, seen) in [(1, "seen-10.77.0.2"), (2, "seen-10.77.0.3")] {
            assert_eq!(fs::read(folder.path(seen)).unwrap(), b"");
            assert!(folder.json("stats")["ranks"][rank]["leaves"].as_u64() > Some(0));
        }
    }

    #[test]
    fn a_failing_rank_ends_the_job_with_its_message() {
        let folder = TestFolder::new();
        let output = folder
            .job(ON_LOOPBACK, &format!("-n 1 {BUILD} : -n 1 {BUILD} --scratch nowhere"))
            .output();
        failed(&output.unwrap(), 1, "era: rank 1: cannot create a scratch file in nowhere");
    }

    #[test]
    fn a_killed_rank_ends_the_job_and_other_ranks_resume_it() {
        let folder = TestFolder::new();
        let rank = format!(
            "sh -c 'echo $$ > pid-$OMPI_COMM_WORLD_RANK; exec {BUILD} --no-sharing --r-buffer 64K'"
        );
        let mut job = folder.job(ON_LOOPBACK, &format!("-n 2 {rank}")).spawn().unwrap();
        let has_a_wave = |part| {
            fs::metadata(folder.path(&format!("data/out/work/journal-{part}")))
                .is_ok_and(|facts| facts.len() > 0)
        };
        while !(0..2).all(has_a_wave) {
            assert!(job.try_wait().unwrap().is_none(), "{:?}", job.wait_with_output());
            std::thread::sleep(Duration::from_millis(1));
        }
        let pid = fs::read_to_string(folder.path("pid-1")).unwrap().trim().parse().unwrap();
        kill_process(Pid::from_raw(pid).unwrap(), Signal::KILL).unwrap();
        let killed = Instant::now();
        assert!(!job.wait_with_output().unwrap().status.success());
        assert!(killed.elapsed() < Duration::from_secs(30));

        succeeded(&folder.job(ON_LOOPBACK, &format!("-n 3 {BUILD}")).output().unwrap());
        folder.assert_exact();
        assert!(folder.json("stats")["leaves_resumed"].as_u64() > Some(0));
    }
}
