name: determinism

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  audit:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: linux-x86_64, runner: ubuntu-24.04 }
          - { name: linux-arm64, runner: ubuntu-24.04-arm }
          - { name: windows-x86_64, runner: windows-2025 }
          - { name: macos-arm64, runner: macos-15 }
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install .
      - run: audit determinism --report ${{ matrix.name }}.json
      # A failed audit's report is the one most worth reading.
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}
          path: ${{ matrix.name }}.json
          if-no-files-found: error

  compare:
    needs: audit
    if: ${{ !cancelled() }}
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install .
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      # Named one by one, so that a machine which left no report is an error.
      - run: >-
          audit compare linux-x86_64.json linux-arm64.json windows-x86_64.json macos-arm64.json
          --report compare.md
      - if: ${{ !cancelled() && hashFiles('compare.md') != '' }}
        run: cat compare.md >> "$GITHUB_STEP_SUMMARY"
