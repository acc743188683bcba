name: Wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      matrix:
        include:
          - { architecture: x86_64, runner: ubuntu-24.04 }
          - { architecture: aarch64, runner: ubuntu-24.04-arm }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    container:
      image: quay.io/pypa/manylinux_2_28_${{ matrix.architecture }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Install Rust
        shell: bash
        run: |
          curl --proto '=https' -sSf https://sh.rustup.rs |
            sh -s -- -y --profile minimal --default-toolchain 1.95
          echo "$HOME/.cargo/bin" >>"$GITHUB_PATH"
      # The wheel is built from the source archive, which shows that the archive is whole. Auditwheel
      # checks the program as well as the module before it gives the manylinux tag.
      - name: Build
        run: |
          python3.12 -m build --outdir built
          auditwheel repair --wheel-dir dist built/*.whl
      - name: Test with the oldest Python and a new one
        run: |
          for python in python3.10 python3.14; do
            "$python" -m venv "/tmp/$python"
            "/tmp/$python/bin/pip" install --only-binary :all: dist/*.whl pytest 'tokenizers==0.23.*'
            .ci/pytest "/tmp/$python/bin/python" python/tests
          done
      - if: matrix.architecture == 'x86_64'
        run: cp built/*.tar.gz dist
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.architecture }}
          path: dist
