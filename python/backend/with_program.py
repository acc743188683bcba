"""The build backend: maturin's, with the native `era` program added to each wheel.

Maturin puts a module or a program into a wheel, not both. A launcher in Python is no way out, as
the interpreter would count against the program's `--memory`.
"""

import argparse
import base64
import hashlib
import json
import shutil
import stat
import subprocess
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import maturin
from maturin import (
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

Settings = Mapping[str, Any] | None
# A zip file keeps a file's mode in the upper half of its attributes.
EXECUTABLE_ATTRIBUTES = (stat.S_IFREG | 0o755) << 16


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    program = build_program(config_settings)
    name: str = maturin.build_wheel(wheel_directory, config_settings, metadata_directory)
    add_program(Path(wheel_directory, name), program)
    return name


def build_editable(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    program = build_program(config_settings)
    name: str = maturin.build_editable(wheel_directory, config_settings, metadata_directory)
    add_program(Path(wheel_directory, name), program)
    return name


def build_program(settings: Settings) -> bytes:
    """Builds `era` as maturin is told to build the module, and returns it stripped."""
    if not shutil.which("cargo"):
        raise SystemExit("building era-tree from its source needs Rust; see https://rustup.rs")
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--profile", default="release")
    parser.add_argument("--features", "-F")
    parser.add_argument("--target")
    parser.add_argument("--target-dir")
    shared, _ = parser.parse_known_args(maturin.get_maturin_pep517_args(settings))
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in vars(shared).items() if value]
    # The whole workspace has the features that the module needs, so the library is compiled once.
    command = ["cargo", "build", "--locked", "--workspace", "--bin=era", *flags]
    command.append("--message-format=json-render-diagnostics")
    lines = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    [program] = filter(None, (json.loads(line).get("executable") for line in lines))
    with tempfile.TemporaryDirectory() as folder:
        stripped = Path(folder, "era")
        subprocess.run(["strip", "-o", stripped, program], check=True)
        return stripped.read_bytes()


def add_program(wheel: Path, program: bytes) -> None:
    """Writes `wheel` again, with `program` among its scripts and in its list of files."""
    with zipfile.ZipFile(wheel) as archive:
        entries = [(entry, archive.read(entry)) for entry in archive.infolist()]
    [record] = (entry for entry, _ in entries if entry.filename.endswith(".dist-info/RECORD"))
    name = record.filename.replace(".dist-info/RECORD", ".data/scripts/era")
    script = zipfile.ZipInfo(name, record.date_time)
    script.external_attr = EXECUTABLE_ATTRIBUTES
    digest = base64.urlsafe_b64encode(hashlib.sha256(program).digest()).rstrip(b"=").decode()
    line = f"{name},sha256={digest},{len(program)}\n".encode()
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr(script, program, zipfile.ZIP_DEFLATED)
        for entry, content in entries:
            archive.writestr(entry, line + content if entry is record else content)
