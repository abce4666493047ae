name: Tests
on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:
permissions:
  contents: read
env: # the CPU's build of torch, since CUDA's would fill the disk
  PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
  MIEEG_DEVICE: cpu # hosted Macs have an MPS that fails, or holds about 1 GB
jobs:
  quick:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0 # the released chapters are read from history
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run
  readme:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python make.py book PROFILE=smoke
      - run: python make.py test
  nightly:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    strategy:
      fail-fast: false
      matrix:
        torch: ["2.9.*", "2.11.*", "2.13.*"] # the oldest allowed, Colab's, and the pinned one
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: command -v chromium || sudo ln -s "$(command -v google-chrome)" /usr/local/bin/chromium
      - run: python -m venv .venv && .venv/bin/pip install "torch==${{ matrix.torch }}"
      - run: make test-all
