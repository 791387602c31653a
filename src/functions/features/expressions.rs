//! Records the named expressions of a column list as SQL, and runs that SQL again on other rows.
//!
//! Only an expression whose text parses back to the same expression counts as runnable. It is planned
//! in a context of its own, which has no tables and no function that reads a file or a clock. Where the session's
//! time zone matters, the text names that zone.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::config::Dialect;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::functions::core::expr_fn::named_struct;
use datafusion::functions_nested::expr_fn::make_array;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, Volatility, cast, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::prelude::SessionContext;
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use datafusion::sql::unparser::Unparser;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::{hash_index, stable_random, string_index, tokenize};
use crate::functions::metrics::calibrate;
use crate::functions::preparing::{bins, target_encode, woe_encode};
use crate::functions::spark;
use crate::functions::support::arguments::{is_text, plain};
use crate::functions::support::binding::{Bound, Call};
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE, ListedColumn, is_computed};
use crate::functions::support::options::Setting;
use crate::functions::support::runtime::Runtime;
use crate::functions::support::scalar::{ScalarAdapter, ScalarFunction};
use crate::values::{Expression, Payloads, Sources, checksum, is_fitted};

/// Our functions that a stored expression may call.
static CALLABLE: &[&ScalarFunction] = &[
    &bins::APPLY,
    &calibrate::APPLY,
    &hash_index::FUNCTION,
    &stable_random::FUNCTION,
    &string_index::FUNCTION,
    &target_encode::APPLY,
    &tokenize::FUNCTION,
    &woe_encode::APPLY,
];

/// Bounds the depth of a stored expression, and so the stack that it needs.
const MAX_WORDS_AND_OPERATORS: usize = 1000;
const MAX_SQL_BYTES: usize = 64 << 10;
/// Far more than the expressions of all the models that one process serves.
const MAX_COMPILED: usize = 10_000;

static STATE: LazyLock<SessionState> = LazyLock::new(|| {
    let ctx = SessionContext::new();
    let runtime = Runtime::new(&ctx, &Arc::default());
    CALLABLE.iter().for_each(|function| ctx.register_udf(ScalarAdapter::new(function, &runtime).into()));
    spark::register_for_stored_expressions(&ctx);
    ctx.state()
});

/// Binds `list`, with the SQL of each column that is computed or renamed, or whose type `depends_on_type`.
pub fn record(
    call: &Call,
    list: ColumnList,
    depends_on_type: impl Fn(&DataType) -> bool,
) -> Result<Vec<Expr>> {
    let mut recorded = BTreeMap::new();
    for column in &list.columns {
        if !is_itself(call, column)? || depends_on_type(plain(&column.data_type)) {
            recorded.extend(describe(call, &column.expr)?.map(|described| (column.name.clone(), described)));
        }
    }
    let fitted = recorded.values_mut().flat_map(|(_, fitted)| std::mem::take(fitted)).collect();
    list.into_arguments_with(
        recorded.into_iter().map(|(name, (expression, _))| (name, expression)).collect(),
        fitted,
    )
}

/// Whether the column of this name gives the same features.
fn is_itself(call: &Call, column: &ListedColumn) -> Result<bool> {
    let is_named = |expr: &Expr| matches!(expr, Expr::Column(own) if own.name == column.name);
    Ok(match &column.expr {
        Expr::Cast(Cast { expr, .. }) if is_named(expr) => {
            let from = call.type_of(expr)?;
            (from.is_integer() && column.data_type == DataType::Float64)
                || (is_text(&from) && is_text(&column.data_type))
        }
        other => is_named(other),
    })
}

fn our_function(expr: &Expr) -> Option<&'static ScalarFunction> {
    let Expr::ScalarFunction(call) = expr else { return None };
    Some((call.func.inner().as_ref() as &dyn std::any::Any).downcast_ref::<ScalarAdapter>()?.function)
}

/// The expression and the fitted values that it applies; `None` for a constant, which stands for a column.
fn describe(call: &Call, expr: &Expr) -> Result<Option<(Expression, Vec<Expr>)>> {
    if !expr.exists(|expr| Ok(matches!(expr, Expr::Column(_) | Expr::OuterReferenceColumn(..))))? {
        return Ok(None);
    }
    let (mut fitted, mut fields, mut columns) = (Vec::new(), BTreeMap::new(), HashMap::default());
    let mut runnable = true;
    let mut in_zone = expr.clone().unalias_nested().data;
    if call.time_zone.is_some() {
        in_zone = spark::with_zone(in_zone, call.schema, call.time_zone)?;
    }
    let standalone = in_zone.transform_down(|mut expr| {
        if let (Some(function), Expr::ScalarFunction(inner)) = (our_function(&expr), &mut expr) {
            inner.args = unbound(std::mem::take(&mut inner.args))?;
            // New rows belong to no fold.
            if let (true, Some(fold)) = (std::ptr::eq(function, &target_encode::APPLY), inner.args.get_mut(2))
            {
                *fold = lit(ScalarValue::Null);
            }
            if let Some(first) = inner.args.first_mut()
                && let Ok(data_type) = first.get_type(call.schema)
                && is_fitted(&data_type)
            {
                let name = format!("${}", fitted.len() + 1);
                fitted.push(std::mem::replace(first, Expr::Column(Column::new_unqualified(&name))));
                fields.insert(name, data_type);
            }
        }
        let Expr::Column(column) = &expr else { return Ok(Transformed::yes(expr)) };
        if !fields.contains_key(&column.name) {
            let data_type = call.type_of(&expr)?;
            runnable &= !is_computed(column) && !is_fitted(&data_type);
            fields.insert(
                column.name.clone(),
                if is_text(&data_type) { DataType::Utf8 } else { plain(&data_type).clone() },
            );
        }
        // Two tables' columns of one name could not be told apart later.
        runnable &= *columns.entry(column.name.clone()).or_insert(column.relation.clone()) == column.relation;
        Ok(Transformed::new(
            Expr::Column(Column::new_unqualified(&column.name)),
            true,
            TreeNodeRecursion::Jump,
        ))
    })?;
    let standalone = standalone.data;
    let schema =
        DFSchema::try_from(schema_of(fields.iter().map(|(name, data_type)| (name.as_str(), data_type))))?;
    let parses_back = |sql: &str| -> Result<bool> {
        Ok(simplify(parse(sql, &schema)?, &schema)? == simplify(standalone.clone(), &schema)?)
    };
    // The unparser's pretty form drops some brackets that are needed, and its plain form nests deeply.
    let spellings =
        [true, false].map(|pretty| Unparser::default().with_pretty(pretty).expr_to_sql(&standalone).ok());
    let spellings: Vec<String> = spellings.iter().flatten().map(ToString::to_string).collect();
    let exact = spellings.iter().find(|sql| parses_back(sql).unwrap_or(false));
    fields.retain(|_, data_type| !is_fitted(data_type));
    runnable &=
        exact.is_some() && fields.values().all(|data_type| data_type.to_string().parse::<DataType>().is_ok());
    let expression = Expression {
        sql: exact
            .or(spellings.first())
            .map_or_else(|| standalone.human_display().to_string(), String::clone),
        inputs: fields.into_iter().map(|(name, data_type)| (name, data_type.to_string())).collect(),
        fitted: vec![String::new(); fitted.len()],
        runnable,
    };
    Ok(Some((expression, fitted)))
}

/// The arguments of a call as a user would write them, with the column list and options as structs.
fn unbound(mut args: Vec<Expr>) -> Result<Vec<Expr>> {
    let Some(Expr::Literal(ScalarValue::Struct(last), _)) = args.last().filter(|_| Bound::ends(&args)) else {
        return Ok(args);
    };
    let bound = Bound::read(Some(last.as_ref()))?;
    args.pop();
    let listed =
        args.split_off(args.len().saturating_sub(bound.columns.len())).into_iter().zip(bound.columns);
    let columns = listed.flat_map(|(expr, column)| {
        [lit(column.name), if column.as_category { cast(expr, DataType::Utf8View) } else { expr }]
    });
    // `include` and `exclude` have been applied already.
    let is_applied =
        |key: &str| [INCLUDE.name, EXCLUDE.name].iter().any(|name| name.eq_ignore_ascii_case(key));
    let options = bound.options.into_iter().filter_map(|(key, value)| match value {
        _ if is_applied(&key) => None,
        Setting::Text(text) => Some([lit(key), lit(text)]),
        list @ Setting::List(_) => {
            let texts = list.as_texts().filter(|texts| !texts.is_empty())?;
            Some([lit(key), make_array(texts.into_iter().map(lit).collect())])
        }
        Setting::Integer(integer) => Some([lit(key), lit(integer as i64)]),
        Setting::Number(number) => Some([lit(key), lit(number)]),
        _ => None,
    });
    let structs = [columns.collect::<Vec<_>>(), options.flatten().collect()];
    args.extend(structs.into_iter().filter(|entries| !entries.is_empty()).map(named_struct));
    Ok(args)
}

fn schema_of<'a>(columns: impl Iterator<Item = (&'a str, &'a DataType)>) -> SchemaRef {
    Arc::new(Schema::new(
        columns.map(|(name, data_type)| Field::new(name, data_type.clone(), true)).collect::<Vec<_>>(),
    ))
}

fn parse(sql: &str, schema: &DFSchema) -> Result<Expr> {
    let is_flat = |token: &Token| {
        matches!(
            token,
            Token::Whitespace(_) | Token::Comma | Token::Number(..) | Token::SingleQuotedString(_)
        )
    };
    let count = |tokens: Vec<Token>| tokens.iter().filter(|token| !is_flat(token)).count();
    let tokens = || Tokenizer::new(&GenericDialect, sql).tokenize().unwrap_or_default();
    if sql.len() > MAX_SQL_BYTES || count(tokens()) > MAX_WORDS_AND_OPERATORS {
        return plan_err!("a stored expression is too long");
    }
    // The generic dialect has no lambdas.
    let dialect = if tokens().contains(&Token::Arrow) { Dialect::DuckDB } else { Dialect::Generic };
    let expr =
        STATE.create_logical_expr_from_sql_expr(STATE.sql_to_expr_with_alias(sql, &dialect)?, schema)?;
    let needs_more_than_its_row = |expr: &Expr| {
        Ok(match expr {
            Expr::ScalarFunction(call) => call.func.signature().volatility != Volatility::Immutable,
            Expr::ScalarSubquery(_) | Expr::InSubquery(_) | Expr::Exists(_) | Expr::Placeholder(_) => true,
            _ => false,
        })
    };
    match expr.exists(needs_more_than_its_row)? {
        true => plan_err!("the stored expression {sql} depends on more than its row"),
        false => Ok(expr),
    }
}

/// Binds our calls, and coerces and simplifies as planning a query does.
fn simplify(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let bound = expr.transform_up(|mut expr| {
        if let (Some(function), Expr::ScalarFunction(call)) = (our_function(&expr), &mut expr) {
            call.args = (function.bind)(Call {
                doc: function.doc,
                args: std::mem::take(&mut call.args),
                schema,
                time_zone: None,
            })?;
        }
        Ok(Transformed::yes(expr))
    });
    let simplifier =
        ExprSimplifier::new(SimplifyContext::builder().with_schema(Arc::new(schema.clone())).build());
    simplifier.simplify(spark::with_zone(simplifier.coerce(bound.data()?, schema)?, schema, None)?)
}

/// The checksum of each column's one fitted value; `None` if it is NULL or differs from row to row.
pub fn checksums(fitted: &[ArrayRef]) -> Result<Vec<Option<String>>> {
    let of_column = |column: &ArrayRef| {
        let payloads = Payloads::new(column)?;
        let is_first =
            |row| payloads.address(row) == payloads.address(0) || payloads.get(row) == payloads.get(0);
        Ok(payloads.get(0).filter(|_| (1..column.len()).all(is_first)).map(|payload| checksum(&payload.0)))
    };
    fitted.iter().map(of_column).collect()
}

/// The sources of a call that [`record`] bound, given the [`checksums`] of its fitted values.
pub fn sources(bound: &Bound, checksums: &[Option<String>]) -> Sources {
    let (mut expressions, mut checksums) = (bound.expressions.clone(), checksums.iter());
    for expression in expressions.values_mut() {
        for (fitted, checksum) in expression.fitted.iter_mut().zip(&mut checksums) {
            expression.runnable &= checksum.is_some();
            *fitted = checksum.clone().unwrap_or_default();
        }
    }
    Sources { expressions, ..Sources::default() }
}

/// Runs stored SQL on named columns.
pub fn evaluate(sql: &str, columns: Vec<(String, ArrayRef)>, rows: usize) -> Result<ArrayRef> {
    type Compiled = HashMap<(String, SchemaRef), Arc<dyn PhysicalExpr>>;
    static COMPILED: LazyLock<Mutex<Compiled>> = LazyLock::new(Mutex::default);

    let schema = schema_of(columns.iter().map(|(name, array)| (name.as_str(), array.data_type())));
    let key = (sql.to_owned(), Arc::clone(&schema));
    let known = COMPILED.lock().get(&key).cloned();
    let compiled = match known {
        Some(compiled) => compiled,
        None => {
            let schema = DFSchema::try_from(Arc::clone(&schema))?;
            let compiled = STATE.create_physical_expr(simplify(parse(sql, &schema)?, &schema)?, &schema)?;
            let mut all = COMPILED.lock();
            if all.len() == MAX_COMPILED {
                all.clear();
            }
            Arc::clone(all.entry(key).or_insert(compiled))
        }
    };
    let (arrays, options) =
        (columns.into_iter().map(|(_, array)| array), RecordBatchOptions::new().with_row_count(Some(rows)));
    compiled
        .evaluate(&RecordBatch::try_new_with_options(schema, arrays.collect(), &options)?)?
        .into_array(rows)
}
