# Builds the binaries, the image and the wheel of a version tag, and attaches them to a draft release.
# This workflow is linted with actionlint, but has NEVER BEEN RUN on GitHub.
# Rotorwatch itself has been built only for x86-64 Linux.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  binary:
    strategy:
      matrix:
        include:
          # An older Ubuntu links against an older glibc, so its binary runs on more systems.
          - { runner: ubuntu-22.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-15, target: aarch64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: |
          rustup toolchain install 1.95 --profile minimal
          cargo +1.95 build --release --locked
      - name: Check that the binary has the tag's version, and that the demo runs
        run: |
          test "$(target/release/rotorwatch --version)" = "rotorwatch ${GITHUB_REF_NAME#v}"
          target/release/rotorwatch demo --out "$RUNNER_TEMP/demo"
      - name: Pack
        run: |
          mkdir dist
          tar -czf "dist/rotorwatch-$GITHUB_REF_NAME-$TARGET.tar.gz" LICENSE -C target/release rotorwatch
      - uses: actions/upload-artifact@v4
        with:
          name: binary-${{ matrix.target }}
          path: dist

  image:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - name: Build the image, and save it as a file for `docker load`
        run: |
          image="rotorwatch:${GITHUB_REF_NAME#v}"
          docker build --file deploy/Dockerfile --tag "$image" .
          docker run --rm "$image" --version
          mkdir dist
          docker save --output "dist/rotorwatch-$GITHUB_REF_NAME-image.tar" "$image"
          gzip dist/*.tar
      - uses: actions/upload-artifact@v4
        with:
          name: image
          path: dist

  wheel:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Build the source distribution and the wheel
        run: |
          python -m pip install build
          python -m build --outdir dist clients/python
      - uses: actions/upload-artifact@v4
        with:
          name: wheel
          path: dist

  draft:
    needs: [binary, image, wheel]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - name: Attach the files and their checksums to a draft release
        working-directory: dist
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum -- * > ../SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --notes "See CHANGELOG.md." ./* ../SHA256SUMS
