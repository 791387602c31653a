//! With a session time zone, DataFusion's `to_timestamp` reads a Unix time as a local one, and a cluster's workers
//! do not. So setting the zone is refused.

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{LogicalPlan, Statement};

pub fn check(plan: &LogicalPlan) -> Result<()> {
    match plan {
        LogicalPlan::Statement(Statement::SetVariable(set))
            if set.variable == "datafusion.execution.time_zone" =>
        {
            plan_err!(
                "the session's time zone cannot be set; convert in place, as in from_unixtime(seconds, 'Asia/Kolkata')"
            )
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_shifts_a_unix_time() {
    let sql = "SET datafusion.execution.time_zone = '+05:30'; SELECT to_unixtime(to_timestamp(0))";
    crate::dialect::upstream::stock::assert_fault(sql, "[-19800]", file!()).await;
}
