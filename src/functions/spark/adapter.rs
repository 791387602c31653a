//! Presents a [`Function`] to DataFusion.
//!
//! A function that follows the session's time zone has a second form, `name_in_zone(zone, ...)`. Analysis turns each
//! call into that form, so that the plan holds the zone, and a worker or a stored model needs no setting.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{ArrayRef, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, DataFusionError, Result, ScalarValue, internal_err, plan_err};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ExprSchemable, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility, ident, lit,
};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;

use super::call::Call;
use super::function::{Body, Function, Planned};
use super::times::zone;
use crate::functions::support::runtime::named;

pub const IN_ZONE: &str = "_in_zone";

#[derive(Debug)]
pub struct Adapter {
    pub function: &'static Function,
    name: String,
    zone: Zone,
    signature: Signature,
    documentation: OnceLock<Documentation>,
}

#[derive(Debug, PartialEq)]
enum Zone {
    OfSession(Option<Arc<str>>),
    FirstArgument,
}

impl Function {
    fn adapter(&'static self, name: String, zone: Zone) -> ScalarUDF {
        // The arguments are checked with the result's type, and converted with each batch.
        let signature = Signature::user_defined(Volatility::Immutable);
        Adapter { function: self, name, zone, signature, documentation: OnceLock::new() }.into()
    }

    /// `name` is its own or an alias.
    pub fn udf(&'static self, name: &str, zone: Option<&str>) -> ScalarUDF {
        self.adapter(name.to_owned(), Zone::OfSession(zone.filter(|_| self.uses_zone).map(Arc::from)))
    }

    pub fn udf_in_zone(&'static self) -> ScalarUDF {
        self.adapter(format!("{}{IN_ZONE}", self.syntax.name()), Zone::FirstArgument)
    }

    pub fn call_in_zone(&'static self, zone: &str, args: Vec<Expr>) -> Expr {
        self.udf_in_zone().call([vec![lit(zone)], args].concat())
    }
}

pub fn coerce(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(expr.rewrite(&mut TypeCoercionRewriter::new(schema))?.data)
}

/// Gives a function's arguments back unchanged, where a signature must coerce them.
pub fn unchanged(types: &[DataType]) -> Result<Vec<DataType>> {
    Ok(types.to_vec())
}

/// Unlike Arrow's `cast`, it refuses a value that does not fit.
pub fn strict_cast(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    if array.data_type().is_null() {
        return Ok(new_null_array(data_type, array.len()));
    }
    Ok(cast_with_options(array, data_type, &CastOptions { safe: false, ..CastOptions::default() })?)
}

impl Adapter {
    pub fn of(function: &ScalarUDF) -> Option<&Self> {
        function.inner().downcast_ref()
    }

    pub fn lacks_zone(&self) -> bool {
        self.function.uses_zone && self.zone != Zone::FirstArgument
    }

    /// The expression that the call stands for, if it has no kernel.
    pub fn expand(&self, args: &[Expr], schema: &DFSchema) -> Result<Option<Expr>> {
        let Body::Expression(expand) = self.function.body else { return Ok(None) };
        let types = args.iter().map(|arg| arg.get_type(schema)).collect::<Result<Vec<_>>>()?;
        let converted = args.iter().zip(self.function.syntax.check(&types)?);
        let converted = converted.map(|(arg, data_type)| arg.clone().cast_to(&data_type, schema));
        Ok(Some(expand(converted.collect::<Result<_>>()?)))
    }

    /// The zone, and the position of the first argument after it.
    fn zone(&self, first: Option<&ScalarValue>) -> Result<(Option<Arc<str>>, usize)> {
        match (&self.zone, first.and_then(ScalarValue::try_as_str)) {
            (Zone::OfSession(zone), _) => Ok((zone.clone(), 0)),
            (Zone::FirstArgument, Some(Some(zone))) => Ok((Some(zone.into()), 1)),
            _ => plan_err!("{}: the first argument must be the name of a time zone", self.name),
        }
    }

    fn result_type(&self, planned: &Planned) -> Result<DataType> {
        let fields = fields_of(&planned.types);
        match self.function.body {
            Body::Kernel(returns, _) => returns(planned),
            Body::Expression(expand) => {
                let expr = expand(fields.iter().map(|field| ident(field.name())).collect());
                let schema = DFSchema::try_from(Schema::new(fields))?;
                coerce(expr, &schema)?.get_type(&schema)
            }
            Body::Library(function) => {
                let args = ReturnFieldArgs { arg_fields: &fields, scalar_arguments: planned.constants };
                Ok(function().return_field_from_args(args)?.data_type().clone())
            }
        }
    }

    fn compute(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let first = args.args.first().and_then(|first| match first {
            ColumnarValue::Scalar(value) => Some(value),
            ColumnarValue::Array(_) => None,
        });
        let (zone, start) = self.zone(first)?;
        let is_constant = args.args.iter().all(|arg| matches!(arg, ColumnarValue::Scalar(_)));
        let rows = if is_constant { 1 } else { args.number_rows };
        let convert = |(position, arg): (usize, &ColumnarValue)| {
            let given = arg.data_type();
            let converted = self.function.syntax.parameter(position).convert(&given).unwrap_or(given);
            strict_cast(&arg.to_array(rows)?, &converted)
        };
        let arguments = args.args[start..].iter().enumerate().map(convert).collect::<Result<Vec<_>>>()?;
        let result = match self.function.body {
            Body::Kernel(_, kernel) => {
                let zone = zone.as_deref().map(zone::parse).transpose()?;
                kernel(&Call { arguments, rows, zone, returns: args.return_type() })?
            }
            Body::Library(function) => invoke(&function(), arguments, rows, args.return_type())?,
            Body::Expression(_) => return internal_err!("{} was not expanded", self.name),
        };
        Ok(match is_constant {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?),
            false => ColumnarValue::Array(result),
        })
    }
}

fn fields_of(types: &[DataType]) -> Vec<FieldRef> {
    let field = |(position, data_type): (usize, &DataType)| {
        Arc::new(Field::new(format!("argument {}", position + 1), data_type.clone(), true))
    };
    types.iter().enumerate().map(field).collect()
}

/// Calls another function on arrays of the types that it takes, and casts its result.
pub fn invoke(
    function: &ScalarUDF,
    arguments: Vec<ArrayRef>,
    rows: usize,
    returns: &DataType,
) -> Result<ArrayRef> {
    thread_local!(static DEFAULTS: Arc<ConfigOptions> = Arc::default());
    let types: Vec<_> = arguments.iter().map(|array| array.data_type().clone()).collect();
    let result = function.inner().invoke_with_args(ScalarFunctionArgs {
        args: arguments.into_iter().map(ColumnarValue::Array).collect(),
        arg_fields: fields_of(&types),
        number_rows: rows,
        return_field: Arc::new(Field::new(function.name(), returns.clone(), true)),
        config_options: DEFAULTS.with(Arc::clone),
    });
    // The library reports a type that it does not take as a fault of its own.
    let result = result.map_err(|error| match error {
        DataFusionError::Internal(message) => DataFusionError::Execution(message),
        other => other,
    })?;
    strict_cast(&result.into_array(rows)?, returns)
}

impl ScalarUDFImpl for Adapter {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        unchanged(types)
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("the type of {} may depend on its constants", self.name)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let (zone, start) = self.zone(args.scalar_arguments.first().copied().flatten())?;
        let types: Vec<_> = args.arg_fields[start..].iter().map(|field| field.data_type().clone()).collect();
        let types = self.function.syntax.check(&types)?;
        let data_type =
            self.result_type(&Planned { types, constants: &args.scalar_arguments[start..], zone });
        Ok(Arc::new(Field::new(
            &self.name,
            data_type.map_err(named(self.function.syntax.written_name()))?,
            true,
        )))
    }

    fn with_updated_config(&self, config: &ConfigOptions) -> Option<ScalarUDF> {
        self.lacks_zone().then(|| self.function.udf(&self.name, config.execution.time_zone.as_deref()))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        self.compute(args).map_err(named(self.function.syntax.written_name()))
    }

    /// For an expression that skips analysis, such as an argument of a table function.
    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        Ok(match self.expand(&args, context.schema())? {
            Some(expr) => ExprSimplifyResult::Simplified(coerce(expr, context.schema())?),
            None => ExprSimplifyResult::Original(args),
        })
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(self.documentation.get_or_init(|| self.function.syntax.documentation()))
    }
}

impl PartialEq for Adapter {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.zone == other.zone
    }
}

impl Eq for Adapter {}

impl Hash for Adapter {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
