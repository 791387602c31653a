//! Makes rules for DataFusion's physical optimizer, and finds their places among its own.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

pub type PhysicalRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;
pub type Plan = Arc<dyn ExecutionPlan>;
/// It gives a step's replacement, or `None` to keep the step.
type Rewrite = fn(&Plan, &ConfigOptions) -> Result<Option<Plan>>;

pub fn position(rules: &[PhysicalRule], rule: impl PhysicalOptimizerRule) -> usize {
    let found = rules.iter().position(|other| other.name() == rule.name());
    debug_assert!(found.is_some(), "DataFusion has no rule {}", rule.name());
    found.unwrap_or_default()
}

/// A rule that rewrites each step of a plan, from the bottom up.
pub fn each_step(name: &'static str, rewrite: Rewrite) -> PhysicalRule {
    Arc::new(EachStep { name, rewrite })
}

#[derive(Debug)]
struct EachStep {
    name: &'static str,
    rewrite: Rewrite,
}

impl PhysicalOptimizerRule for EachStep {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let rewritten = plan.transform_up(|step| {
            Ok((self.rewrite)(&step, config)?.map_or(Transformed::no(step), Transformed::yes))
        });
        rewritten.data()
    }

    fn name(&self) -> &str {
        self.name
    }

    fn schema_check(&self) -> bool {
        true
    }
}
