//! Flags for linking the native module.

use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

/// LLD merges equal functions and puts similar ones side by side, which makes the zipped wheel about 30% smaller.
const SMALLER_WHEEL: &str = "-Wl,--icf=all,--bp-compression-sort=function";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if variable("CARGO_CFG_TARGET_OS") == "macos" {
        // Python's own symbols are found when the module is loaded.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-undefined,dynamic_lookup");
    }
    if variable("CARGO_CFG_TARGET_OS") == "linux"
        && variable("PROFILE") == "release"
        && linker_takes(SMALLER_WHEEL)
    {
        println!("cargo::rustc-link-arg-cdylib={SMALLER_WHEEL}");
    }
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}

/// Links an empty library as Cargo will link the module. Rust uses LLD on some targets only.
fn linker_takes(flag: &str) -> bool {
    let (folder, flags) = (variable("OUT_DIR"), variable("CARGO_ENCODED_RUSTFLAGS"));
    let source = Path::new(&folder).join("empty.rs");
    let mut rustc = Command::new(variable("RUSTC"));
    rustc.arg(&source).args([
        "--crate-type",
        "cdylib",
        "--out-dir",
        &folder,
        "--target",
        &variable("TARGET"),
    ]);
    rustc.args(flags.split('\x1f').filter(|flag| !flag.is_empty())).arg(format!("-Clink-arg={flag}"));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    fs::write(&source, "").is_ok()
        && rustc.stderr(Stdio::null()).status().is_ok_and(|status| status.success())
}
