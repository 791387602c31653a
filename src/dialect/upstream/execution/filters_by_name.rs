//! DataFusion's physical filter pushdown finds a column by its name. Where both sides of a join have that name, a
//! condition on one side can be applied to the other.
//!
//! So it runs only on the parts of a plan that are below such joins. The logical optimiser has moved conditions past them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

use crate::dialect::upstream::physical_rules::PhysicalRule;

pub fn configure(rules: &mut [PhysicalRule]) {
    for rule in rules.iter_mut().filter(|rule| rule.name().starts_with("FilterPushdown")) {
        *rule = Arc::new(BelowSharedNames(Arc::clone(rule)));
    }
}

#[derive(Debug)]
struct BelowSharedNames(PhysicalRule);

impl PhysicalOptimizerRule for BelowSharedNames {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if !plan.exists(|step| Ok(joins_shared_names(&**step)))? {
            return self.0.optimize(plan, config);
        }
        let inputs = plan.children().into_iter().map(|input| self.optimize(Arc::clone(input), config));
        let inputs = inputs.collect::<Result<_>>()?;
        replace_children_if_necessary(plan, inputs)
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }
}

fn joins_shared_names(step: &dyn ExecutionPlan) -> bool {
    let [left, right] = &step.children()[..] else { return false };
    let (left, right) = (left.schema(), right.schema());
    step.name().ends_with("JoinExec")
        && left.fields().iter().any(|field| right.fields().find(field.name()).is_some())
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_filters_the_other_side() {
    let sql = "CREATE TABLE t AS SELECT * FROM (VALUES (4, 2, 'a'), (0, 7, 'b'), (1, 1, 'c')) v(id, visitor, site); \
               SELECT r.site FROM t l RIGHT JOIN t r ON r.visitor = l.id \
               WHERE r.id < CASE l.site WHEN l.site THEN 2 END AND r.visitor > 0";
    crate::dialect::upstream::stock::assert_fault(sql, "[c][b]", file!()).await;
}
