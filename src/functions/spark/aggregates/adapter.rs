//! Presents an [`Aggregate`] to DataFusion.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DFSchema, Result, ScalarValue, internal_err, plan_err};
use datafusion::functions_aggregate::{array_agg, first_last};
use datafusion::functions_window::nth_value::{first_value_udwf, last_value_udwf};
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, Expr, ExprSchemable, Signature, Volatility,
    WindowFunctionDefinition,
};

use super::extreme::Extreme;
use super::gathered::{self, Finish, Gathered};
use super::of_boolean::OfBoolean;
use crate::functions::spark::syntax::{Parameter, Syntax};
use crate::functions::support::runtime::named;

#[derive(Debug)]
pub struct Aggregate {
    pub syntax: Syntax,
    returns: fn(&[DataType]) -> DataType,
    body: Body,
}

#[derive(Debug)]
pub enum Body {
    /// Analysis turns the call into one of this function of DataFusion.
    Translated(fn(&mut Translation) -> Result<Arc<AggregateUDF>>),
    /// The result is computed from all the values that are not NULL.
    Gathered(Finish),
    /// The distinct values.
    Set,
    /// The value whose key compares so with the other keys.
    Extreme(Ordering),
}

/// The parts of a call that a translation may change.
pub struct Translation {
    pub args: Vec<Expr>,
    pub distinct: bool,
    pub null_treatment: Option<NullTreatment>,
    pub is_window: bool,
}

pub const fn aggregate(
    help: &'static str,
    parameters: &'static [Parameter],
    returns: fn(&[DataType]) -> DataType,
    body: Body,
) -> Aggregate {
    Aggregate { syntax: Syntax { help, parameters }, returns, body }
}

impl Aggregate {
    /// `name` is its own or an alias.
    pub fn udaf(&'static self, name: &'static str) -> AggregateUDF {
        let signature = Signature::user_defined(Volatility::Immutable);
        Adapter { function: self, name, signature, documentation: OnceLock::new() }.into()
    }
}

/// Turns a call into the one that computes it, and says whether that is another.
pub fn resolve(expr: &mut Expr, schema: &DFSchema) -> Result<bool> {
    match expr {
        Expr::AggregateFunction(call) => {
            let (params, body) = (&mut call.params, body_of(&call.func));
            let parts = (&mut params.args, &mut params.distinct, &mut params.null_treatment);
            call.func = match (translate(&call.func, parts, false, schema)?, body) {
                (Some(function), _) => function,
                // DataFusion's functions are faster over many groups, and can merge lists in order.
                (_, Some(Body::Extreme(order))) if params.args.len() == 2 => {
                    let key = params.args.remove(1);
                    let has_key = key.clone().is_not_null();
                    params.filter = Some(Box::new(
                        params.filter.take().map_or(has_key.clone(), |filter| filter.and(has_key)),
                    ));
                    (params.order_by, params.distinct) = (vec![key.sort(order.is_lt(), false)], false);
                    first_last::first_value_udaf()
                }
                (_, Some(_)) if call.func.name().starts_with("collect_") && !params.order_by.is_empty() => {
                    params.distinct |= matches!(body, Some(Body::Set));
                    params.null_treatment = Some(NullTreatment::IgnoreNulls);
                    array_agg::array_agg_udaf()
                }
                _ => return Ok(false),
            };
        }
        Expr::WindowFunction(window) => {
            let WindowFunctionDefinition::AggregateUDF(function) = &window.fun else { return Ok(false) };
            let params = &mut window.params;
            let parts = (&mut params.args, &mut params.distinct, &mut params.null_treatment);
            let Some(function) = translate(function, parts, true, schema)? else { return Ok(false) };
            window.fun = match function.name() {
                "first_value" => first_value_udwf().into(),
                "last_value" => last_value_udwf().into(),
                _ => function.into(),
            };
        }
        _ => return Ok(false),
    }
    Ok(true)
}

fn body_of(function: &AggregateUDF) -> Option<&'static Body> {
    Some(&function.inner().downcast_ref::<Adapter>()?.function.body)
}

fn translate(
    function: &AggregateUDF,
    (args, distinct, null_treatment): (&mut Vec<Expr>, &mut bool, &mut Option<NullTreatment>),
    is_window: bool,
    schema: &DFSchema,
) -> Result<Option<Arc<AggregateUDF>>> {
    if let Some(of_boolean) = function.inner().downcast_ref::<OfBoolean>() {
        return of_boolean.resolve(args, schema).map(Some);
    }
    let Some(Adapter { function: Aggregate { syntax, body: Body::Translated(translate), .. }, .. }) =
        function.inner().downcast_ref()
    else {
        return Ok(None);
    };
    let types = syntax.check(&args.iter().map(|arg| arg.get_type(schema)).collect::<Result<Vec<_>>>()?)?;
    args[0] = args[0].clone().cast_to(&types[0], schema)?;
    let mut call = Translation {
        args: std::mem::take(args),
        distinct: *distinct,
        null_treatment: *null_treatment,
        is_window,
    };
    let function = translate(&mut call).map_err(named(syntax.name()))?;
    (*args, *distinct, *null_treatment) = (call.args, call.distinct, call.null_treatment);
    Ok(Some(function))
}

#[derive(Debug)]
struct Adapter {
    function: &'static Aggregate,
    name: &'static str,
    signature: Signature,
    documentation: OnceLock<Documentation>,
}

impl Adapter {
    fn start(&self, args: AccumulatorArgs, slides: bool) -> Result<Box<dyn Accumulator>> {
        Ok(match self.function.body {
            Body::Gathered(finish) => Box::new(Gathered::new(self.name, args, finish, slides)?),
            Body::Set => {
                let args = AccumulatorArgs { is_distinct: true, ..args };
                Box::new(Gathered::new(self.name, args, gathered::list, slides)?)
            }
            Body::Extreme(_) if args.is_distinct => {
                return plan_err!("{}: DISTINCT has no meaning here", self.name);
            }
            Body::Extreme(order) => Box::new(Extreme::new(order, args.expr_fields, slides)?),
            Body::Translated(_) => return internal_err!("{} was not translated", self.name),
        })
    }
}

impl AggregateUDFImpl for Adapter {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.function.syntax.check(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok((self.function.returns)(&self.function.syntax.check(types)?))
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let types = args.input_fields.iter().map(|field| field.data_type().clone());
        let types: Vec<_> = match self.function.body {
            Body::Extreme(_) => types.collect(),
            _ => types.take(1).map(|values| DataType::new_list(values, true)).collect(),
        };
        let field = |(position, data_type): (usize, DataType)| {
            Arc::new(Field::new(format_state_name(args.name, &position.to_string()), data_type, true))
        };
        Ok(types.into_iter().enumerate().map(field).collect())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.start(args, false)
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.start(args, true)
    }

    /// The result for an empty frame of a window.
    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        match data_type {
            DataType::List(item) if self.name.starts_with("collect_") => {
                Ok(ScalarValue::List(ScalarValue::new_list_nullable(&[], item.data_type())))
            }
            _ => ScalarValue::try_from(data_type),
        }
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn supports_null_handling_clause(&self) -> bool {
        ["first", "last"].contains(&self.name)
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(self.documentation.get_or_init(|| self.function.syntax.documentation()))
    }
}

impl PartialEq for Adapter {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Adapter {}

impl Hash for Adapter {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
