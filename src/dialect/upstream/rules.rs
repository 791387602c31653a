//! Changes DataFusion's list of optimizer rules: guards one of its rules, or adds a rule beside one.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

pub type Rule = Arc<dyn OptimizerRule + Send + Sync>;
pub type Rewrite = fn(LogicalPlan) -> Result<Transformed<LogicalPlan>>;
/// It gets each step that the rule would, and the rule to call if that is safe.
type Guard = fn(
    LogicalPlan,
    &dyn Fn(LogicalPlan) -> Result<Transformed<LogicalPlan>>,
) -> Result<Transformed<LogicalPlan>>;

pub fn position(rules: &[Rule], name: &str) -> usize {
    let found = rules.iter().position(|rule| rule.name() == name);
    debug_assert!(found.is_some(), "DataFusion has no rule {name}");
    found.unwrap_or_default()
}

pub fn guard(rules: &mut [Rule], name: &str, guard: Guard) {
    let rule = &mut rules[position(rules, name)];
    *rule = Arc::new(Guarded { rule: Arc::clone(rule), guard });
}

/// A rule that rewrites each step of a plan, from the bottom up.
pub fn each_step(name: &'static str, rewrite: Rewrite) -> Rule {
    Arc::new(EachStep { name, rewrite })
}

#[derive(Debug)]
struct Guarded {
    rule: Rule,
    guard: Guard,
}

impl OptimizerRule for Guarded {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.rule.apply_order()
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        (self.guard)(plan, &|plan| self.rule.rewrite(plan, config))
    }
}

/// It serves as a rule of the analyser too.
#[derive(Debug)]
pub struct EachStep {
    pub name: &'static str,
    pub rewrite: Rewrite,
}

impl OptimizerRule for EachStep {
    fn name(&self) -> &str {
        self.name
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        (self.rewrite)(plan)
    }
}

impl datafusion::optimizer::AnalyzerRule for EachStep {
    fn name(&self) -> &str {
        self.name
    }

    fn analyze(
        &self,
        plan: LogicalPlan,
        _: &datafusion::common::config::ConfigOptions,
    ) -> Result<LogicalPlan> {
        Ok(plan.transform_up_with_subqueries(self.rewrite)?.data)
    }
}
