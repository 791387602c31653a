//! Each partition of a DataFusion sort reserves 10 MB for merging, whatever the memory limit. Under a small limit
//! that fails even a sort of a few rows.

use datafusion::common::config::ExecutionOptions;

/// Keeps that reservation within `bytes_per_partition`.
pub fn configure(options: &mut ExecutionOptions, bytes_per_partition: usize) {
    options.sort_spill_reservation_bytes = options.sort_spill_reservation_bytes.min(bytes_per_partition);
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_cannot_sort_ten_rows_in_four_megabytes() {
    use datafusion::execution::runtime_env::RuntimeEnvBuilder;
    use datafusion::prelude::{SessionConfig, SessionContext};

    let runtime = RuntimeEnvBuilder::new().with_memory_limit(4 << 20, 1.0).build_arc().unwrap();
    let ctx = SessionContext::new_with_config_rt(SessionConfig::new(), runtime);
    let sql = "SELECT * FROM range(10) ORDER BY value % 3";
    crate::dialect::upstream::stock::assert_fault_on(&ctx, sql, "Resources exhausted", file!()).await;
}
