//! Runs the Python tests beside this file, on the native module that Cargo has just built.
//!
//! It keeps a virtual environment in the target folder, and links the package into it. `PYTEST_ADDOPTS` picks tests.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const REQUIREMENTS: &str = include_str!("requirements.txt");

fn run(command: &mut Command) {
    let status = command.status().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    assert!(status.success(), "{command:?} failed");
}

/// The environment's interpreter.
fn environment(folder: &Path) -> PathBuf {
    let (python, installed) = (folder.join("bin/python"), folder.join("requirements.txt"));
    if !python.exists() || !fs::read_to_string(&installed).is_ok_and(|installed| installed == REQUIREMENTS) {
        let system = env::var_os("PYO3_PYTHON").unwrap_or("python3".into());
        run(Command::new(system).args(["-m", "venv", "--clear"]).arg(folder));
        let install = ["-m", "pip", "install", "--quiet", "--no-compile", "-r", "tests/requirements.txt"];
        run(Command::new(&python).args(install));
        fs::write(installed, REQUIREMENTS).unwrap();
    }
    python
}

#[cfg(unix)]
#[test]
fn python_package() {
    use std::os::unix::fs::symlink;

    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("python");
    let python = environment(&folder);
    let site = ["-c", "import sysconfig; print(sysconfig.get_path('platlib'), end='')"];
    let site = String::from_utf8(Command::new(&python).args(site).output().unwrap().stdout).unwrap();
    assert!(Path::new(&site).is_dir(), "{} has no folder for packages", python.display());
    let package = Path::new(&site).join("ctrsql");
    drop(fs::remove_dir_all(&package));
    fs::create_dir(&package).unwrap();
    for source in fs::read_dir(std::path::absolute("ctrsql").unwrap()).unwrap().map(Result::unwrap) {
        if source.path().is_file() && source.path().extension().is_none_or(|ending| ending != "so") {
            symlink(source.path(), package.join(source.file_name())).unwrap();
        }
    }
    let library =
        env::current_exe().unwrap().with_file_name(format!("lib_native{}", env::consts::DLL_SUFFIX));
    symlink(library, package.join("_native.abi3.so")).unwrap();

    let has_cluster = if cfg!(feature = "cluster") { "1" } else { "" };
    run(Command::new(python)
        .args(["-m", "pytest", "-q"])
        .current_dir("..")
        .env("CTRSQL_HAS_CLUSTER", has_cluster));
}
