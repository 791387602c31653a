//! DataFusion moves a sort below an `OFFSET` that has no `LIMIT`, which then skips the wrong rows.
//!
//! So such an offset has a limit that no table reaches, for as long as sorts are being placed.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_plan::limit::GlobalLimitExec;

use crate::dialect::upstream::physical_rules::{PhysicalRule, Plan, each_step, position};

/// It leaves room to add an offset to it.
const UNREACHED: usize = usize::MAX / 4;

pub fn configure(rules: &mut Vec<PhysicalRule>) {
    let index = position(rules, EnsureRequirements::new());
    rules.insert(index + 1, each_step("remove_unreached_limits", remove_limit));
    rules.insert(index, each_step("limit_offsets", add_limit));
}

fn add_limit(step: &Plan, _: &ConfigOptions) -> Result<Option<Plan>> {
    let offset = step.downcast_ref::<GlobalLimitExec>().filter(|limit| limit.fetch().is_none());
    Ok(offset.map(|offset| with_fetch(offset, Some(UNREACHED))))
}

/// The limit may have been copied to the steps below.
fn remove_limit(step: &Plan, _: &ConfigOptions) -> Result<Option<Plan>> {
    Ok(match step.downcast_ref::<GlobalLimitExec>() {
        _ if step.fetch() < Some(UNREACHED) => None,
        Some(limit) => Some(with_fetch(limit, None)),
        None => step.with_fetch(None),
    })
}

fn with_fetch(limit: &GlobalLimitExec, fetch: Option<usize>) -> Plan {
    let mut changed = GlobalLimitExec::new(Arc::clone(limit.input()), limit.skip(), fetch);
    changed.set_required_ordering(limit.required_ordering().clone());
    Arc::new(changed)
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_sorts_before_an_offset() {
    let sql = "SELECT value FROM (SELECT value FROM (VALUES (1), (3), (2)) t(value) ORDER BY value DESC OFFSET 1) ORDER BY value";
    crate::dialect::upstream::stock::assert_fault(sql, "[2][3]", file!()).await;
}
