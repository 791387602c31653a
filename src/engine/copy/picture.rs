//! `COPY` of one chart to an SVG file.

use datafusion::common::{Result, exec_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::physical_plan::execute_stream;
use futures::TryStreamExt;

use super::staging::Staging;
use super::target::Target;
use crate::charts::{Chart, is_chart, svg};
use crate::dialect::upstream::printed_subqueries::physical_plan;
use crate::monitor::Watch;
use crate::storage::redacted;

pub async fn write(state: &SessionState, copy: CopyTo, destination: Target, watch: &Watch) -> Result<()> {
    let target = redacted(&copy.output_url);
    let fields = copy.input.schema().fields();
    if !matches!(&fields[..], [only] if is_chart(only.data_type())) {
        return match fields.iter().find(|field| is_chart(field.data_type())) {
            Some(chart) => plan_err!(
                "COPY: a picture holds one chart, and the query has {} columns; select only {}",
                fields.len(),
                chart.name()
            ),
            None => plan_err!(
                "COPY: a picture holds a chart, and the query has none; write COPY (SELECT plot(x, y) FROM ...) TO '{target}'"
            ),
        };
    }
    let cannot_write = |error| super::cannot_write(&target, error);
    let staging = Staging::new(destination, watch).map_err(cannot_write)?;

    let mut rows =
        execute_stream(physical_plan(state, copy.input.as_ref().clone()).await?, state.task_ctx())?;
    let (mut count, mut chart) = (0, None);
    while let Some(batch) = rows.try_next().await? {
        count += batch.num_rows();
        if count > 1 {
            return exec_err!(
                "COPY: a picture holds one chart, and the query gives several; pick one with WHERE, \
                 or make the groups one chart's series with plot(x, y, group)"
            );
        }
        if batch.num_rows() == 1 {
            chart = Chart::from_array(batch.column(0), 0)?;
        }
    }
    let Some(chart) = chart else {
        return exec_err!(
            "COPY: there is no chart to draw, since there were no rows to plot; check the query's filters"
        );
    };
    staging.write(&svg::draw(&chart, svg::USUAL_WIDTH)).map_err(cannot_write)
}
