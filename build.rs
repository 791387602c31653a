//! Lets the tests on real logs show as ignored when `CTRSQL_DATA` is not set.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(real_data)");
    println!("cargo::rerun-if-env-changed=CTRSQL_DATA");
    if std::env::var_os("CTRSQL_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=real_data");
    }
}
