//! Makes the physical plan of a query that runs on this machine.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use super::models::handles_for_keys;
use super::window::{WindowPlanner, as_extension};
use crate::provider::Planned;

#[derive(Debug)]
pub struct Planner;

impl QueryPlanner for Planner {
    fn create_physical_plan<'planner: 'future, 'plan: 'future, 'session: 'future, 'future>(
        &'planner self,
        plan: &'plan LogicalPlan,
        session: &'session dyn Session,
    ) -> Planned<'future> {
        plan_query(plan, session)
    }
}

fn plan_query<'a>(plan: &'a LogicalPlan, session: &'a dyn Session) -> Planned<'a> {
    Box::pin(async move {
        let plan = plan
            .clone()
            .transform_up_with_subqueries(|node| handles_for_keys(node)?.transform_data(as_extension))?;
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(WindowPlanner)]);
        planner.create_physical_plan(&plan.data, session).await
    })
}
