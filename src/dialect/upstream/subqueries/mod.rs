//! DataFusion turns only some subqueries into joins, and refuses the rest: `IN` or `EXISTS` in a select list, a
//! correlation by `<` under an aggregate, a correlated `LIMIT`. Some that it does turn get wrong answers: it ignores
//! NULL under `OR`, and moves a correlated condition past a window, an outer join or an aggregate of no rows.
//!
//! So an analyser rule replaces them all with joins before the optimizer sees them. It follows Neumann and Kemper,
//! "Unnesting Arbitrary Queries" (2015). Only uncorrelated scalar subqueries are left to DataFusion.
//!
//! | file | job |
//! | --- | --- |
//! | `rule` | finds the subqueries of each step, and the lateral joins |
//! | `values` | joins one subquery to the outer rows, and gives its value |
//! | `decorrelate` | frees a subquery's plan of outer columns |
//! | `keyed` | such a plan, and the steps that it is built with |
//! | `outer_columns` | finds and replaces the references to outer columns |
//! | `functions` | the two functions that scalar subqueries need |

mod decorrelate;
pub mod functions;
mod keyed;
mod outer_columns;
mod rule;
mod values;

pub use rule::SubqueriesToJoins;

#[cfg(test)]
mod tests {
    use super::super::stock::assert_fault;

    #[tokio::test]
    async fn datafusion_still_ignores_a_null_under_or() {
        let sql = "SELECT count(*) FROM (VALUES (2)) t(a) WHERE a NOT IN (SELECT b FROM (VALUES (1), (NULL)) u(b)) OR a = 3";
        assert_fault(sql, "[1]", file!()).await;
    }

    #[tokio::test]
    async fn datafusion_still_misses_the_row_of_an_empty_aggregate() {
        let sql = "SELECT count(*) FROM (VALUES (2)) t(a) WHERE 0 IN (SELECT count(*) FROM (VALUES (1)) u(b) WHERE b = a)";
        assert_fault(sql, "[0]", file!()).await;
    }
}
