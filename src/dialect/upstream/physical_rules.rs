//! Makes rules for DataFusion's physical optimizer, and finds their places among its own.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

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

/// Has `rule` run only on the parts of a plan in which no step `is_unsafe`.
pub fn only_below(rule: &mut PhysicalRule, is_unsafe: fn(&Plan) -> bool) {
    *rule = Arc::new(OnlyBelow { rule: Arc::clone(rule), is_unsafe });
}

#[derive(Debug)]
struct OnlyBelow {
    rule: PhysicalRule,
    is_unsafe: fn(&Plan) -> bool,
}

impl PhysicalOptimizerRule for OnlyBelow {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        if !plan.exists(|step| Ok((self.is_unsafe)(step)))? {
            return self.rule.optimize(plan, config);
        }
        let inputs = plan.children().into_iter().map(|input| self.optimize(Arc::clone(input), config));
        let inputs = inputs.collect::<Result<_>>()?;
        replace_children_if_necessary(plan, inputs)
    }

    fn name(&self) -> &str {
        self.rule.name()
    }

    fn schema_check(&self) -> bool {
        self.rule.schema_check()
    }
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
