//! The part of a query's filters that can be tested against the least and greatest values of a file, row group or page.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::logical_expr::utils::{conjunction, disjunction, split_binary, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, Like, Operator, binary_expr, lit};
use datafusion::physical_expr::execution_props::ExecutionProps;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};

/// Of `AND` within `OR`. A deeper part is taken to be true.
const MAX_DEPTH: usize = 8;
/// A longer `IN` list is tested by its least and greatest value, and a longer `OR` or the rest of an `AND` not at all.
const MAX_TERMS: usize = 32;

/// Comparisons of columns with constants, which every wanted row satisfies.
#[derive(Clone, Debug)]
pub struct Condition {
    expr: Expr,
    /// The dataset's columns.
    schema: SchemaRef,
}

impl Condition {
    /// `None` if the filters say nothing that statistics can test.
    pub fn of(filters: &[Expr], schema: &SchemaRef) -> Option<Self> {
        let terms: Vec<_> = filters.iter().flat_map(split_conjunction).collect();
        let expr = restate(&terms, &|name| schema.field_with_name(name).ok().cloned(), 0)?;
        Some(Self { expr, schema: Arc::clone(schema) })
    }

    pub fn expr(&self) -> &Expr {
        &self.expr
    }

    /// The same or a weaker condition, on the field that `stored` gives for each column of the dataset.
    pub fn on(&self, stored: &dyn Fn(usize) -> Option<Field>) -> Option<Expr> {
        restate(&split_conjunction(&self.expr), &|name| stored(self.schema.index_of(name).ok()?), 0)
    }
}

pub fn physical(condition: &Expr, schema: &SchemaRef) -> Option<Arc<dyn PhysicalExpr>> {
    let schema = DFSchema::try_from(Arc::clone(schema)).ok()?;
    create_physical_expr(condition, &schema, &ExecutionProps::new(), &Default::default()).ok()
}

pub fn pruning_predicate(condition: Arc<dyn PhysicalExpr>, schema: &SchemaRef) -> Option<PruningPredicate> {
    PruningPredicateBuilder::new().with_file_schema(Arc::clone(schema)).try_build(condition).ok()
}

type Fields<'a> = &'a dyn Fn(&str) -> Option<Field>;

/// Keeps those of `terms`, which all hold, that can be tested.
fn restate(terms: &[&Expr], fields: Fields, depth: usize) -> Option<Expr> {
    // Statistics leave out NaN, which is greater than any number. So a float needs an upper bound.
    let excludes_nan = |column: &Column| {
        terms.iter().filter_map(|term| comparison(term)).any(|(other, operator, value)| {
            other.name == column.name
                && matches!(operator, Operator::Eq | Operator::Lt | Operator::LtEq)
                && !is_nan(value)
        })
    };
    let field =
        |expr: &Expr| fields(&expr.try_as_col()?.name).filter(|field| has_statistics(field.data_type()));
    let term = |term: &Expr| -> Option<Expr> {
        if let Some((column, operator, value)) = comparison(term) {
            let field = fields(&column.name)?;
            return compare(&field, operator, value)
                .filter(|_| !field.data_type().is_floating() || excludes_nan(column));
        }
        match term {
            Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. }) => {
                let choices = split_binary(term, Operator::Or);
                if depth == MAX_DEPTH || choices.len() > MAX_TERMS {
                    return None;
                }
                let choices =
                    choices.iter().map(|choice| restate(&split_conjunction(choice), fields, depth + 1));
                disjunction(choices.collect::<Option<Vec<_>>>()?)
            }
            Expr::InList(list) if !list.negated => is_among(&field(&list.expr)?, &list.list),
            Expr::IsNull(inner) => Some(column(&field(inner)?).is_null()),
            Expr::IsNotNull(inner) => Some(column(&field(inner)?).is_not_null()),
            Expr::Column(_) => compare(&field(term)?, Operator::Eq, &true.into()),
            Expr::Not(inner) => compare(&field(inner)?, Operator::Eq, &false.into()),
            Expr::Like(Like {
                negated: false,
                expr,
                pattern,
                escape_char: None,
                case_insensitive: false,
            }) => {
                let (field, pattern) = (field(expr)?, pattern.as_literal()?);
                let is_plain = pattern.try_as_str()?.is_some_and(|text| !text.contains('\\'));
                is_plain.then_some(column(&field).like(lit(exactly(pattern, field.data_type())?)))
            }
            _ => None,
        }
    };
    conjunction(terms.iter().filter_map(|each| term(each)).take(MAX_TERMS))
}

/// With the column on the left.
fn comparison(expr: &Expr) -> Option<(&Column, Operator, &ScalarValue)> {
    use Operator::*;
    let Expr::BinaryExpr(BinaryExpr { left, op: operator @ (Eq | NotEq | Lt | LtEq | Gt | GtEq), right }) =
        expr
    else {
        return None;
    };
    match (&**left, &**right) {
        (Expr::Column(column), Expr::Literal(value, _)) => Some((column, *operator, value)),
        (Expr::Literal(value, _), Expr::Column(column)) => Some((column, operator.swap()?, value)),
        _ => None,
    }
}

fn compare(field: &Field, operator: Operator, value: &ScalarValue) -> Option<Expr> {
    Some(binary_expr(column(field), operator, lit(exactly(value, field.data_type())?)))
}

fn is_among(field: &Field, list: &[Expr]) -> Option<Expr> {
    let values = list.iter().map(|item| exactly(item.as_literal()?, field.data_type()));
    let values = values.collect::<Option<Vec<_>>>()?;
    if values.len() <= MAX_TERMS {
        return disjunction(values.into_iter().map(|value| column(field).eq(lit(value))));
    }
    let least = values.iter().reduce(|a, b| if b < a { b } else { a })?;
    let greatest = values.iter().reduce(|a, b| if b > a { b } else { a })?;
    Some(column(field).gt_eq(lit(least.clone())).and(column(field).lt_eq(lit(greatest.clone()))))
}

fn column(field: &Field) -> Expr {
    Expr::Column(Column::new_unqualified(field.name()))
}

/// The same value in another type.
fn exactly(value: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    let from = value.data_type();
    if value.is_null() || is_nan(value) || !has_statistics(to) || from.is_string() != to.is_string() {
        return None;
    }
    value.cast_to(to).ok().filter(|converted| converted.cast_to(&from).is_ok_and(|back| &back == value))
}

fn is_nan(value: &ScalarValue) -> bool {
    matches!(value, ScalarValue::Float32(Some(x)) if x.is_nan())
        || matches!(value, ScalarValue::Float64(Some(x)) if x.is_nan())
}

fn has_statistics(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_integer()
        || data_type.is_string()
        || matches!(data_type, Boolean | Float32 | Float64 | Decimal128(..) | Date32 | Timestamp(..))
}
