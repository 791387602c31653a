//! Spark's forms of functions that DataFusion also has, such as `to_date(text, 'yyyyMMdd')`.
//!
//! Each takes only calls that DataFusion refuses or plainly gets wrong. Analysis replaces every call with one of
//! DataFusion's function or of Spark's.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result, ScalarValue, internal_err};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ExprSchemable, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, TypeSignature,
};

use super::adapter::{coerce, unchanged};
use super::function::{Function, Planned};
use super::syntax::is_time;
use super::times::{formats, truncation, zone};
use super::{lists, strings};
use crate::functions::support::arguments::{is_text, list_item, plain};

type Takes = fn(&Planned) -> bool;

/// DataFusion's name, Spark's form, and whether that takes a call.
pub static OVERLOADS: [(&str, &Function, Takes); 12] = [
    (
        "array_prepend",
        &lists::PREPEND,
        |call| matches!(&call.types[..], [list, value] if is_list(list) && !is_list(value) && !value.is_null()),
    ),
    ("concat", &lists::CONCAT, |call| {
        call.types.iter().any(is_list) && call.types.iter().all(|given| is_list(given) || given.is_null())
    }),
    ("concat_ws", &strings::CONCAT_WS, |call| call.types.iter().any(is_list)),
    ("date_trunc", &truncation::DATE_TRUNC, |call| {
        let unit = call.constant_text(0).map(str::to_lowercase);
        call.types.get(1).is_some_and(|time| !matches!(time, DataType::Time32(_) | DataType::Time64(_)))
            && unit.is_some_and(|unit| ["yyyy", "yy", "mon", "mm", "dd"].contains(&unit.as_str()))
    }),
    ("from_unixtime", &formats::FROM_UNIXTIME, |call| match &call.types[..] {
        [seconds] => !seconds.is_integer() && !seconds.is_null(),
        _ => call.constant_text(1).is_none_or(|text| zone::parse(text).is_err() && is_pattern(text)),
    }),
    ("map_extract", &lists::ELEMENT_AT, |call| call.types.first().is_some_and(is_list)),
    ("reverse", &lists::REVERSE, |call| call.types.first().is_some_and(is_list)),
    ("substr", &strings::SUBSTR, |call| {
        let is_count =
            |constant: &Option<&ScalarValue>| matches!(constant, Some(ScalarValue::Int64(Some(0..))));
        !(call.types.first().is_none_or(is_text) && call.constants.iter().skip(1).all(is_count))
    }),
    ("to_char", &formats::DATE_FORMAT, |call| match call.types.first() {
        Some(time) if is_time(time) => has_spark_pattern(call) && call.types.get(1).is_some_and(is_text),
        other => other.is_some_and(is_text),
    }),
    ("to_date", &formats::TO_DATE, |call| match &call.types[..] {
        [value] => is_text(value),
        [value, _] => has_spark_pattern(call) || !is_text(value),
        _ => false,
    }),
    ("to_timestamp", &formats::TO_TIMESTAMP, |call| match &call.types[..] {
        [value] => is_text(value) || matches!(value, DataType::Date32 | DataType::Date64),
        [value, _] => has_spark_pattern(call) || !is_text(value),
        _ => false,
    }),
    (
        "trunc",
        &truncation::TRUNC,
        |call| matches!(&call.types[..], [date, unit] if !date.is_numeric() && is_text(unit)),
    ),
];

fn is_list(data_type: &DataType) -> bool {
    list_item(data_type).is_some()
}

/// A pattern that is not constant may be Spark's. Spark's form reads both kinds.
fn has_spark_pattern(call: &Planned) -> bool {
    call.constant_text(1).is_none_or(|pattern| !pattern.contains('%'))
}

/// Whether it is a pattern rather than a misspelt zone.
fn is_pattern(text: &str) -> bool {
    let unquoted = text.split('\'').step_by(2).flat_map(str::chars);
    text.contains('%')
        || unquoted.filter(char::is_ascii_alphabetic).all(|letter| "yYMLdDEHhKkmsSaQquwXxZV".contains(letter))
}

#[derive(Debug)]
pub struct Overloaded {
    stock: Arc<ScalarUDF>,
    spark: Arc<ScalarUDF>,
    takes: Takes,
    signature: Signature,
}

impl Overloaded {
    pub fn new(stock: Arc<ScalarUDF>, spark: Arc<ScalarUDF>, takes: Takes) -> Self {
        let signature = Signature { type_signature: TypeSignature::UserDefined, ..stock.signature().clone() };
        Self { stock, spark, takes, signature }
    }

    fn choose(&self, fields: &[FieldRef], constants: &[Option<&ScalarValue>]) -> &Arc<ScalarUDF> {
        let types = fields.iter().map(|field| plain(field.data_type()).clone()).collect();
        if (self.takes)(&Planned { types, constants, zone: None }) { &self.spark } else { &self.stock }
    }

    pub fn resolve(&self, args: &[Expr], schema: &DFSchema) -> Result<Arc<ScalarUDF>> {
        let fields = args.iter().map(|arg| Ok(arg.to_field(schema)?.1)).collect::<Result<Vec<_>>>()?;
        Ok(Arc::clone(self.choose(&fields, &args.iter().map(Expr::as_literal).collect::<Vec<_>>())))
    }
}

impl ScalarUDFImpl for Overloaded {
    fn name(&self) -> &str {
        self.stock.name()
    }

    fn aliases(&self) -> &[String] {
        self.stock.aliases()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        unchanged(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.stock.return_type(types)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let chosen = self.choose(args.arg_fields, args.scalar_arguments);
        let fields = fields_with_udf(args.arg_fields, chosen.as_ref())?;
        chosen.return_field_from_args(ReturnFieldArgs { arg_fields: &fields, ..args })
    }

    fn with_updated_config(&self, config: &ConfigOptions) -> Option<ScalarUDF> {
        let updated = |function: &Arc<ScalarUDF>| {
            function.inner().with_updated_config(config).map_or(Arc::clone(function), Arc::new)
        };
        Some(Self::new(updated(&self.stock), updated(&self.spark), self.takes).into())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("{} was not resolved", self.name())
    }

    /// For an expression that skips analysis, such as an argument of a table function.
    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        let call = self.resolve(&args, context.schema())?.call(args);
        coerce(call, context.schema()).map(ExprSimplifyResult::Simplified)
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.stock.documentation()
    }
}

impl PartialEq for Overloaded {
    fn eq(&self, other: &Self) -> bool {
        self.spark == other.spark
    }
}

impl Eq for Overloaded {}

impl Hash for Overloaded {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}
