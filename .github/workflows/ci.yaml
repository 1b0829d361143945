# Runs every check. This workflow is linted with actionlint, but has NEVER BEEN RUN on GitHub.
#
# The tests need the public data sets that docs/results.md lists. Set the repository variable
# ROTORWATCH_DATA_URL to the address of a .tar.gz that holds their folders.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      # .ci/tools installs Debian's packages, and Debian 12 has the Python 3.11 that the checks need.
      image: rust:1.95-bookworm
      # The test of a full disk mounts a small tmpfs in a namespace.
      options: --init --privileged
    env:
      ROTORWATCH_DATA: /tmp/rotorwatch-data
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Install what .ci/run expects to find
        run: |
          git config --global --add safe.directory '*'
          rustup component add clippy rustfmt
          apt-get update
          apt-get install --yes --no-install-recommends python3-venv
      - name: Download the public data sets
        env:
          DATA_URL: ${{ vars.ROTORWATCH_DATA_URL }}
        run: |
          curl --fail --location --output /tmp/data.tar.gz "${DATA_URL:?set the variable ROTORWATCH_DATA_URL}"
          mkdir "$ROTORWATCH_DATA"
          tar --extract --file /tmp/data.tar.gz --directory "$ROTORWATCH_DATA"
      - run: .ci/run
