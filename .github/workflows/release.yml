name: Release

# A tag such as v0.1.0 builds the wheels, the sdist and the binaries, and attaches them to a draft release.
on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: "1.95"
  CARGO_INCREMENTAL: "0"

defaults:
  run:
    shell: bash

jobs:
  sdist:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag is the version
        if: github.ref_type == 'tag'
        run: grep -qx "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: pipx run maturin==1.16.0 sdist --out dist
      - uses: actions/upload-artifact@v4
        with: { name: sdist, path: dist, if-no-files-found: error }

  wheel:
    needs: sdist
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-22.04, ubuntu-22.04-arm, macos-15, macos-15-intel, windows-2022]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11" }
      # On Linux this builds in a manylinux image, so that the wheel works with glibc 2.28 and later.
      - uses: PyO3/maturin-action@v1
        with:
          maturin-version: v1.16.0
          rust-toolchain: ${{ env.RUSTUP_TOOLCHAIN }}
          manylinux: 2_28
          args: --release --locked --out dist
      - run: .ci/try-wheel dist/*.whl
      # python/build.rs makes this wheel smaller than the others.
      - name: Check that the wheel is at most 70 MB
        if: matrix.runner == 'ubuntu-22.04'
        run: test "$(stat -c %s dist/*.whl)" -le 70000000
      - uses: actions/upload-artifact@v4
        with: { name: "wheel-${{ matrix.runner }}", path: dist, if-no-files-found: error }

  binary:
    needs: sdist
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-22.04, name: linux-x86_64, features: cluster }
          - { runner: ubuntu-22.04-arm, name: linux-aarch64, features: cluster }
          - { runner: macos-15, name: macos-aarch64, features: cluster }
          - { runner: macos-15-intel, name: macos-x86_64, features: cluster }
          - { runner: windows-2022, name: windows-x86_64, features: default }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 180
    env:
      CARGO_PROFILE_RELEASE_STRIP: symbols
      FEATURES: ${{ matrix.features }}
      NAME: ctrsql-${{ matrix.name }}
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: cargo install --locked --path . --features "$FEATURES" --root installed
      - run: installed/bin/ctrsql -f sql/train.sql
      - run: |
          cp LICENSE README.md installed/bin
          mv installed/bin "$NAME"
          mkdir dist
          tar -czf "dist/$NAME.tar.gz" "$NAME"
      - uses: actions/upload-artifact@v4
        with: { name: "binary-${{ matrix.name }}", path: dist, if-no-files-found: error }

  release:
    if: github.ref_type == 'tag'
    needs: [wheel, binary]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    env:
      GH_TOKEN: ${{ github.token }}
      GH_REPO: ${{ github.repository }}
    steps:
      - uses: actions/download-artifact@v4
        with: { path: dist, merge-multiple: true }
      - working-directory: dist
        run: |
          sha256sum -- * | tee ../SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes -- * ../SHA256SUMS
