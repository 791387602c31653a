//! Functions that apply a lambda, such as `x -> x + 1`, to the elements of a list.
//!
//! DataFusion's `array_transform` and `array_filter` do not pass an element's index, and it has no fold.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int32Array, ListArray, UInt32Array, new_null_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{filter, interleave, take, take_arrays};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, HigherOrderFunctionArgs, HigherOrderReturnFieldArgs, HigherOrderSignature,
    HigherOrderUDF, HigherOrderUDFImpl, LambdaArgument, LambdaParametersProgress, ValueOrLambda, Volatility,
};

use super::adapter::strict_cast;
use super::lists::range_of;
use super::syntax::Parameter::List;
use super::syntax::Syntax;
use crate::functions::support::runtime::named;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Transform,
    Filter,
    Exists,
    ForAll,
    Aggregate,
}

/// `exists` is an alias because the parser takes that word for the start of a subquery.
const FUNCTIONS: [(Kind, &str, &[&str]); 5] = [
    (
        Kind::Transform,
        "transform(list, x -> value): The value for each element; (x, i) -> also gets its index from 0.",
        &[],
    ),
    (
        Kind::Filter,
        "filter(list, x -> condition): The elements that meet the condition; (x, i) -> also gets the index.",
        &[],
    ),
    (
        Kind::Exists,
        "array_exists(list, x -> condition): Whether an element meets the condition.",
        &["exists"],
    ),
    (Kind::ForAll, "forall(list, x -> condition): Whether every element meets the condition.", &[]),
    (
        Kind::Aggregate,
        "aggregate(list, start, (sum, x) -> value [, sum -> result]): The elements folded into one value.",
        &["reduce"],
    ),
];

pub fn functions() -> impl Iterator<Item = HigherOrderUDF> {
    FUNCTIONS.into_iter().map(|(kind, help, aliases)| {
        HigherOrderUDF::new_from_impl(OverElements {
            kind,
            syntax: Syntax { help, parameters: &[] },
            aliases: aliases.iter().map(ToString::to_string).collect(),
            signature: HigherOrderSignature::variadic_any(Volatility::Immutable),
            documentation: OnceLock::new(),
        })
    })
}

#[derive(Debug)]
struct OverElements {
    kind: Kind,
    syntax: Syntax,
    aliases: Vec<String>,
    signature: HigherOrderSignature,
    documentation: OnceLock<Documentation>,
}

fn field_of(data_type: &DataType) -> FieldRef {
    Arc::new(Field::new_list_field(data_type.clone(), true))
}

impl OverElements {
    fn wrong_call<T>(&self) -> Result<T> {
        plan_err!("{}: call it as {}", self.name(), self.syntax.documentation().syntax_example)
    }

    fn element(&self, list: &FieldRef) -> Result<FieldRef> {
        match List.convert(list.data_type()) {
            Some(DataType::List(item)) => Ok(field_of(item.data_type())),
            _ => self.wrong_call(),
        }
    }

    fn compute(&self, args: &HigherOrderFunctionArgs) -> Result<ArrayRef> {
        use ValueOrLambda::{Lambda, Value};
        let [Value(lists), rest @ ..] = &args.args[..] else { return self.wrong_call() };
        let lists = lists.to_array(args.number_rows)?;
        let Some(list_type) = List.convert(lists.data_type()) else { return self.wrong_call() };
        let lists = strict_cast(&lists, &list_type)?;
        let lists = lists.as_list::<i32>();
        match (rest, &args.arg_fields[..]) {
            ([Lambda(lambda)], [_, Lambda(result)]) => self.over_each(lists, lambda, result.data_type()),
            ([Value(start), Lambda(step), finish @ ..], [_, _, Lambda(sum), ..]) => {
                let sums = fold(lists, strict_cast(&start.to_array(lists.len())?, sum.data_type())?, step)?;
                let rows = UInt32Array::from_iter_values(
                    (0..lists.len() as u32).filter(|&row| lists.is_valid(row as usize)),
                );
                let mut results = take(&sums, &rows, None)?;
                if let [Lambda(finish)] = finish {
                    results = apply(finish, &[results], &rows, args.return_type())?;
                }
                let mut next = 0..;
                let positions =
                    (0..lists.len()).map(|row| lists.is_valid(row).then(|| next.next()).flatten());
                Ok(take(&results, &UInt32Array::from_iter(positions), None)?)
            }
            _ => self.wrong_call(),
        }
    }

    fn over_each(&self, lists: &ListArray, lambda: &LambdaArgument, gives: &DataType) -> Result<ArrayRef> {
        let ranges =
            || (0..lists.len()).map(|row| if lists.is_valid(row) { range_of(lists, row) } else { 0..0 });
        let elements = take(
            lists.values(),
            &UInt32Array::from_iter_values(ranges().flatten().map(|at| at as u32)),
            None,
        )?;
        let rows =
            UInt32Array::from_iter_values(ranges().zip(0..).flat_map(|(range, row)| range.map(move |_| row)));
        let indices =
            Arc::new(Int32Array::from_iter_values(ranges().flat_map(|range| 0..range.len() as i32)));
        let gives = if self.kind == Kind::Transform { gives } else { &DataType::Boolean };
        let results = apply(lambda, &[Arc::clone(&elements), indices], &rows, gives)?;
        let offsets = OffsetBuffer::<i32>::from_lengths(ranges().map(|range| range.len()));
        let list_of = |offsets, values: ArrayRef| -> Result<ArrayRef> {
            Ok(Arc::new(ListArray::try_new(
                field_of(values.data_type()),
                offsets,
                values,
                lists.nulls().cloned(),
            )?))
        };
        if self.kind == Kind::Transform {
            return list_of(offsets, results);
        }
        let results = results.as_boolean();
        let verdicts = |row: usize| {
            (offsets[row] as usize..offsets[row + 1] as usize)
                .map(|at| results.is_valid(at).then(|| results.value(at)))
        };
        if self.kind == Kind::Filter {
            let lengths =
                (0..lists.len()).map(|row| verdicts(row).filter(|verdict| *verdict == Some(true)).count());
            return list_of(OffsetBuffer::from_lengths(lengths), filter(&elements, results)?);
        }
        let decisive = self.kind == Kind::Exists;
        let verdict = |row: usize| match verdicts(row).any(|verdict| verdict == Some(decisive)) {
            true => Some(decisive),
            false => {
                (lists.is_valid(row) && verdicts(row).all(|verdict| verdict.is_some())).then_some(!decisive)
            }
        };
        Ok(Arc::new(BooleanArray::from_iter((0..lists.len()).map(verdict))))
    }
}

/// `rows` has the row of each value, for the columns that the lambda reads.
fn apply(
    lambda: &LambdaArgument,
    values: &[ArrayRef],
    rows: &UInt32Array,
    gives: &DataType,
) -> Result<ArrayRef> {
    if rows.is_empty() {
        return Ok(new_null_array(gives, 0));
    }
    let values: Vec<_> = values.iter().map(|values| || Ok(Arc::clone(values))).collect();
    let values: Vec<_> = values.iter().map(|values| values as &dyn Fn() -> Result<ArrayRef>).collect();
    let results = lambda.evaluate(&values, |columns| Ok(take_arrays(columns, rows, None)?))?;
    strict_cast(&results.into_array(rows.len())?, gives)
}

/// Takes one step for all the lists that have a first element, then for those that have a second, and so on.
fn fold(lists: &ListArray, starts: ArrayRef, step: &LambdaArgument) -> Result<ArrayRef> {
    let mut rows: Vec<u32> = (0..lists.len() as u32).filter(|&row| lists.is_valid(row as usize)).collect();
    // Where each row's sum is: in which of `sums`, and at which index.
    let (mut latest, mut sums): (Vec<_>, _) = ((0..lists.len()).map(|row| (0, row)).collect(), vec![starts]);
    for position in 0.. {
        rows.retain(|&row| lists.value_length(row as usize) > position);
        let Some(last) = sums.last().filter(|_| !rows.is_empty()) else { break };
        let each = |index: &dyn Fn(usize) -> u32| {
            UInt32Array::from_iter_values(rows.iter().map(|&row| index(row as usize)))
        };
        let values = [
            take(last, &each(&|row| latest[row].1 as u32), None)?,
            take(lists.values(), &each(&|row| (lists.offsets()[row] + position) as u32), None)?,
        ];
        let next = apply(step, &values, &each(&|row| row as u32), last.data_type())?;
        rows.iter().enumerate().for_each(|(index, &row)| latest[row as usize] = (sums.len(), index));
        sums.push(next);
    }
    Ok(interleave(&sums.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &latest)?)
}

impl HigherOrderUDFImpl for OverElements {
    fn name(&self) -> &str {
        self.syntax.name()
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &HigherOrderSignature {
        &self.signature
    }

    fn lambda_parameters(
        &self,
        _: usize,
        fields: &[ValueOrLambda<FieldRef, Option<FieldRef>>],
    ) -> Result<LambdaParametersProgress> {
        use LambdaParametersProgress::{Complete, Partial};
        use ValueOrLambda::{Lambda, Value};
        match (self.kind == Kind::Aggregate, fields) {
            (false, [Value(list), Lambda(_)]) => {
                Ok(Complete(vec![vec![self.element(list)?, field_of(&DataType::Int32)]]))
            }
            // The sum has the type of the step's result, so that a start of 0 can add up fractions.
            (true, [Value(list), Value(start), Lambda(sum), finish @ ..])
                if matches!(finish, [] | [Lambda(_)]) =>
            {
                let step = vec![field_of(sum.as_ref().unwrap_or(start).data_type()), self.element(list)?];
                let finish = finish.iter().map(|_| step[..1].to_vec());
                Ok(match sum {
                    Some(_) => Complete([step.clone()].into_iter().chain(finish).collect()),
                    None => Partial([Some(step.clone())].into_iter().chain(finish.map(|_| None)).collect()),
                })
            }
            _ => self.wrong_call(),
        }
    }

    fn return_field_from_args(&self, args: HigherOrderReturnFieldArgs) -> Result<FieldRef> {
        let [ValueOrLambda::Value(list), .., ValueOrLambda::Lambda(result)] = args.arg_fields else {
            return self.wrong_call();
        };
        let data_type = match (self.kind, result.data_type()) {
            (Kind::Transform, gives) => DataType::List(field_of(gives)),
            (Kind::Aggregate, gives) => gives.clone(),
            (Kind::Filter, DataType::Boolean | DataType::Null) => DataType::List(self.element(list)?),
            (_, DataType::Boolean | DataType::Null) => DataType::Boolean,
            _ => return self.wrong_call(),
        };
        Ok(Arc::new(Field::new(self.name(), data_type, true)))
    }

    fn invoke_with_args(&self, args: HigherOrderFunctionArgs) -> Result<ColumnarValue> {
        self.compute(&args).map(ColumnarValue::Array).map_err(named(self.name()))
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(self.documentation.get_or_init(|| self.syntax.documentation()))
    }
}

impl PartialEq for OverElements {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind
    }
}

impl Eq for OverElements {}

impl Hash for OverElements {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}
