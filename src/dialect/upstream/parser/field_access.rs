//! DataFusion refuses a field of a call's result, as in `f(x).b`.

use datafusion::sql::sqlparser::ast::{AccessExpr, Expr, Subscript, Value};

/// Turns `t.a[1].b` into `(t.a)[1]['b']`, so that a field is never taken for a column.
pub fn normalize_field_access(expr: &mut Expr) {
    let Expr::CompoundFieldAccess { root, access_chain } = expr else { return };
    let mut parts = match &**root {
        Expr::Identifier(name) => vec![name.clone()],
        Expr::CompoundIdentifier(parts) => parts.clone(),
        _ => Vec::new(),
    };
    while let (false, Some(AccessExpr::Dot(Expr::Identifier(name)))) =
        (parts.is_empty(), access_chain.first())
    {
        parts.push(name.clone());
        access_chain.remove(0);
    }
    if parts.len() > 1 {
        **root = Expr::CompoundIdentifier(parts);
    }
    for access in access_chain {
        if let AccessExpr::Dot(Expr::Identifier(name)) = access {
            let index = Expr::value(Value::SingleQuotedString(name.value.clone()));
            *access = AccessExpr::Subscript(Subscript::Index { index });
        }
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_refuses_a_field_of_a_call() {
    let sql = "SELECT named_struct('b', 1).b";
    crate::dialect::upstream::stock::assert_fault(sql, "Dot access not supported", file!()).await;
}
