//! DuckDB's `SUMMARIZE`: the figures of `profile`, under DuckDB's names.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Ident, Spanned, TableFactor};

use crate::dialect::search::lower_name;
use crate::dialect::syntax::{derived, select_from};
use crate::dialect::tokens::SUMMARIZE;

pub fn rewrite(factor: &mut TableFactor) -> Result<()> {
    let TableFactor::Table { name, args: Some(_), .. } = factor else { return Ok(()) };
    if lower_name(name) != SUMMARIZE {
        return Ok(());
    }
    *name = Ident::with_span(name.span(), "profile").into();
    // Larger whole numbers are shown as the DOUBLE that `profile` has rounded them to.
    let as_text = |end: &str| {
        format!(
            "coalesce({end}_text, CASE WHEN data_type LIKE '%Int%' AND abs({end}) < 9e15 \
             THEN CAST(TRY_CAST({end} AS BIGINT) AS VARCHAR) ELSE CAST({end} AS VARCHAR) END) AS {end}"
        )
    };
    let items = format!(
        "name AS column_name, data_type AS column_type, {}, {}, levels AS approx_unique, mean AS avg, stddev AS std, \
         q25, median AS q50, q75, \"rows\" AS count, round(100 * missing_share, 2) AS null_percentage",
        as_text("min"),
        as_text("max")
    );
    *factor = derived(select_from(&items, factor.clone())?, None);
    Ok(())
}
