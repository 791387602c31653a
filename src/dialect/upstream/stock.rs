//! Runs SQL on a stock DataFusion context, for the tests that show that a fault is still there.

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::Result;
use datafusion::prelude::{SessionConfig, SessionContext};

/// Panics unless the last statement of `script` gives rows or an error whose text contains `wrong`.
///
/// Rows are written as `[1, a][2, ]`, with nothing for NULL. `workaround` is what can go once the fault is fixed.
pub async fn assert_fault(script: &str, wrong: &str, workaround: &str) {
    let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    assert_fault_on(&ctx, script, wrong, workaround).await;
}

pub async fn assert_fault_on(ctx: &SessionContext, script: &str, wrong: &str, workaround: &str) {
    let answer = answer(ctx, script).await.unwrap_or_else(|error| error.to_string());
    assert!(
        answer.contains(wrong),
        "DataFusion no longer answers `{wrong}`. If this is right, {workaround} can go:\n{answer}"
    );
}

async fn answer(ctx: &SessionContext, script: &str) -> Result<String> {
    let mut text = String::new();
    for statement in script.split(';') {
        text.clear();
        for batch in ctx.sql(statement).await?.collect().await? {
            for row in 0..batch.num_rows() {
                let cells = batch.columns().iter().map(|column| array_value_to_string(column, row));
                text += &format!("[{}]", cells.collect::<Result<Vec<_>, _>>()?.join(", "));
            }
        }
    }
    Ok(text)
}
