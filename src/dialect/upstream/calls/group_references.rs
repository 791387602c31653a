//! DataFusion's `regexp_replace` reads `$1_x` as a group named `1_x`, which cannot exist, and drops it. In a literal,
//! it is group 1 followed by `_x`, as in Spark.

use std::borrow::Cow;
use std::sync::LazyLock;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use regex::{Captures, Regex};

use crate::dialect::plans::rewrite_exprs;

pub fn enclose(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let is_replace =
        |expr: &Expr| matches!(expr, Expr::ScalarFunction(call) if call.name() == "regexp_replace");
    rewrite_exprs(node, is_replace, |mut expr, _| {
        if let Expr::ScalarFunction(call) = &mut expr
            && let Some(replacement) = call.args.get_mut(2)
            && let Some(Cow::Owned(enclosed)) =
                replacement.as_literal().and_then(|text| text.try_as_str()?).map(in_braces)
        {
            *replacement = lit(enclosed);
            return Ok(Transformed::yes(expr));
        }
        Ok(Transformed::no(expr))
    })
}

fn in_braces(replacement: &str) -> Cow<'_, str> {
    // `$$` is a dollar sign.
    static REFERENCE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\$\$|\$([0-9]+)([A-Za-z_])").expect("a valid pattern"));
    REFERENCE.replace_all(replacement, |found: &Captures| match found.get(1) {
        Some(group) => format!("${{{}}}{}", group.as_str(), &found[2]),
        None => found[0].to_owned(),
    })
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_drops_a_group_before_a_letter() {
    let sql = "SELECT regexp_replace('a-b', '(a)', '$1x')";
    crate::dialect::upstream::stock::assert_fault(sql, "[-b]", file!()).await;
}
