//! A DataFusion repartition that spills can hang: its reader waits on one open file while the next batch is in
//! another.

use datafusion::common::Result;
use datafusion::common::config::{ConfigNonZeroUsize, ExecutionOptions};

/// Gives each spilled batch a file of its own, which is closed at once.
pub fn configure(options: &mut ExecutionOptions) -> Result<()> {
    options.max_spill_file_size_bytes = ConfigNonZeroUsize::try_new(1)?;
    Ok(())
}

/// The hang depends on the timing of threads, so this asks for a check at each major release.
#[cfg(test)]
#[test]
fn the_fault_was_checked_on_this_release_of_datafusion() {
    assert!(
        datafusion::DATAFUSION_VERSION.starts_with("55."),
        "run the tests in tests/engine/memory.rs many times without {}; if none hangs, it can go",
        file!()
    );
}
