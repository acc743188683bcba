"""The package as a guest: threads, signals, forks, memory, and the exit of its host."""

import json
import os
import pickle
import pty
import select
import signal
import subprocess
import sys
import threading
import time
import types
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pytest
from conftest import PATIENCE, random_bases, run_script

import era_tree
from era_tree import Index

# One tree at a time, so that a small build outlasts several reports.
SLOWLY: dict[str, Any] = {"memory": "32M", "no_sharing": True, "r_buffer": "64K"}


def thread_names() -> list[str]:
    names = []
    for task in Path("/proc/self/task").iterdir():
        try:
            names.append((task / "comm").read_text())
        except OSError:
            continue
    return names


def wait_for_jobs_to_end() -> None:
    deadline = time.monotonic() + PATIENCE
    while any(name.startswith("era") for name in thread_names()):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(autouse=True)
def no_thread_stays() -> Iterator[None]:
    yield
    wait_for_jobs_to_end()


def test_an_iterator_that_is_left_stops_its_query(large: Index) -> None:
    kmers, hits = large.kmers(20), large.locate("A")
    assert next(kmers).count == 1 and thread_names().count("era-job\n") >= 2
    kmers.close()
    del hits
    wait_for_jobs_to_end()
    assert list(kmers) == []
    assert sum(1 for _ in large.locate("A")) == large.count("A")


def test_the_host_exits_with_queries_running(large: Index, tmp_path: Path) -> None:
    script = """
        import era_tree, sys, threading
        index = era_tree.Index(sys.argv[1])
        waiting = index.repeats(5)
        def ask():
            while True:
                index.count(["ACGTACGTAC"] * 100, edits=3)
        threading.Thread(target=ask, daemon=True).start()
        print(next(waiting).length >= 5)
    """
    done = run_script(tmp_path, script, large.path)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_ctrl_c_stops_a_build_which_then_resumes(tmp_path: Path) -> None:
    text, output = random_bases(2 << 20), tmp_path / "index"

    def interrupt(progress: era_tree.Progress) -> None:
        if progress.stage == "building trees":
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        era_tree.build_from([text], output, progress=interrupt, **SLOWLY)
    with pytest.raises(era_tree.Error, match="unfinished"):
        Index(output)
    with pytest.raises(era_tree.Error, match="other input"):
        era_tree.build_from([text[1:]], output)
    assert era_tree.build_from([text], output).verify().leaves == len(text) + 1


def test_a_worker_that_was_forked_during_a_build_does_not_keep_its_lock(tmp_path: Path) -> None:
    script = """
        import era_tree, json, os, random, sys
        text = random.Random(1).randbytes(2 << 20).translate(b"ACGT" * 64)
        def interrupt(progress):
            if progress.stage == "building trees":
                waiting, ending = os.pipe()
                if os.fork() == 0:
                    os.close(ending)
                    os._exit(len(os.read(waiting, 1)))
                raise KeyboardInterrupt
        try:
            era_tree.build_from(["ban", text], "index", progress=interrupt, **json.loads(sys.argv[1]))
        except KeyboardInterrupt:
            print(era_tree.build_from(["ban", text], "index").count("ban"))
    """
    assert run_script(tmp_path, script, json.dumps(SLOWLY)).stdout == "1\n"


def test_ctrl_c_stops_a_query_of_hours(large: Index) -> None:
    """The timer's thread runs only if the query has released the GIL."""
    patterns = [random_bases(100, seed) for seed in range(10_000)]
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        large.count(patterns, edits=40)
    assert large.count("ACGT") > 0


def test_a_build_lets_another_thread_feed_its_pipe(tmp_path: Path) -> None:
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Timer(0.1, (tmp_path / "pipe").write_text, ["banana"])
    writer.start()
    assert era_tree.build(tmp_path / "pipe", tmp_path / "index").count("ana") == 2


def test_threads_share_an_index_and_pickles_reopen_it(large: Index, tokens: Index) -> None:
    patterns = [random_bases(8, seed) for seed in range(200)]
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda it: (large.count(it), len([*large.locate(it)])), patterns))
    assert found == [(count, count) for count in large.count(patterns)]
    things = [tokens.node(" to"), next(tokens.locate(" be")), tokens.overlap(" to be", 2)[0]]
    index, *copies = pickle.loads(pickle.dumps([tokens, *things]))
    assert copies == things and index.count(" be") == 3
    assert (copies[1].record.number, copies[2].strand) == (0, "+")


def test_forks_beside_busy_threads(large: Index, tmp_path: Path) -> None:
    script = """
        import era_tree, os, sys, threading
        index = era_tree.Index(sys.argv[1], memory="32M")
        patterns = [kmer for kmer, _ in index.kmers(6)]
        expected, begun, node = index.count(patterns), index.kmers(20), index.node("ACG")
        def ask():
            while True:
                index.count(patterns)
        threading.Thread(target=ask, daemon=True).start()
        for attempt in range(8):
            if os.fork() == 0:
                assert index.count(patterns) == expected and node.label() == "ACG"
                assert "an" in era_tree.build_from(["banana"], f"{attempt}.era")
                try:
                    list(begun)
                except era_tree.Error:
                    os._exit(0)
                os._exit(1)
            assert os.wait()[1] == 0
        print(len(list(begun)) > 1_000_000)
    """
    assert run_script(tmp_path, script, large.path).stdout == "True\n"


def test_signal_handlers_and_the_allocator_stay_as_they_were(tmp_path: Path) -> None:
    script = """
        def handlers():
            return [line for line in open("/proc/self/status") if line[:6] in ("SigCgt", "SigIgn")]
        import numpy, threading
        # The C library takes a signal for itself with the first thread.
        threading.Thread().start()
        before = handlers()
        import era_tree
        list(era_tree.build_from(["banana"], "index", memory="32M").kmers(2))
        print(handlers() == before, b"mallopt" in open(era_tree._native.__file__, "rb").read())
    """
    assert run_script(tmp_path, script).stdout == "True False\n"


def test_memory_bounds_what_is_added_to_the_process(tmp_path: Path) -> None:
    script = """
        import era_tree, json, random, sys
        def status(name):
            return next(int(it.split()[1]) for it in open("/proc/self/status") if name in it) << 10
        def bases(count, length):
            return (random.randbytes(length).translate(b"ACGT" * 64) for _ in range(count))
        ballast = b"x" * (64 << 20)
        before = status("VmRSS")
        if sys.argv[1] == "build":
            era_tree.build_from(bases(40_000, 1000), "index", memory="32M", sequences=True)
        else:
            index = era_tree.Index("index", memory="32M")
            for _ in range(10):
                index.count(bases(10_000, 12))
            sum(1 for _ in index.locate("ACG"))
            sum(1 for _ in index.dups(22))
            index.verify()
        print(status("VmHWM") - before)
    """
    for work in ["build", "query"]:
        assert json.loads(run_script(tmp_path, script, work).stdout) <= 32 << 20, work


def test_a_memory_without_room_for_the_margins_is_warned_of(tmp_path: Path) -> None:
    (tmp_path / "text").write_text("banana")
    with pytest.warns(era_tree.EraWarning, match="`memory` is too small"):
        era_tree.dedup(tmp_path / "text", tmp_path / "clean", 3, memory="20M")
    era_tree.build(tmp_path / "text", tmp_path / "index", memory="32M")
    with pytest.warns(era_tree.EraWarning, match="`memory` is too small"):
        assert Index(tmp_path / "index", memory="28M").count("ana") == 2


def test_a_terminal_shows_a_bar(tmp_path: Path) -> None:
    screen, terminal = pty.openpty()
    script = "import era_tree; era_tree.build_from(['banana'], 'index')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, stderr=terminal, check=True)
    shown = b""
    while b"done" not in shown and select.select([screen], [], [], PATIENCE)[0]:
        shown += os.read(screen, 1000)
    assert b"\r[####################] 100%" in shown


def test_a_notebook_shows_a_bar_unless_quiet(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> None:
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    era_tree.build_from(["banana"], tmp_path / "quiet", quiet=True)
    assert capsys.readouterr().err == ""
    era_tree.build_from([random_bases(2 << 20)], tmp_path / "shown", **SLOWLY)
    shown = capsys.readouterr().err
    assert "building trees" in shown and shown.rstrip().endswith("done")
