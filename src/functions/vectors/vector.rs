use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;

use super::number_lists::{self, is_number_list, position_name};
use crate::functions::features::expressions;
use crate::functions::support::arguments::{doubles, plain};
use crate::functions::support::binding::Call;
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Layout, Nulls, Recipe, Sources, VectorBuilder, WrittenLayout, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "vector",
    section: Section::Vectors,
    syntax: "vector(cols [, options])",
    description: "Numeric or boolean columns, in the order listed, as a vector. A list of numbers gives an entry for \
        each position, and must have one length in all rows. Zeros are not stored.",
    options: &[
        option(
            "nulls",
            "'error'",
            "what NULL and NaN become: an `'error'`, `'zero'`, or `'missing'`, a NaN entry that only `impute` and the tree learners accept",
        ),
        INCLUDE,
        EXCLUDE,
    ],
    example: "SELECT vector(age, {log_price: log10(price)}) AS features\nFROM (VALUES (58, 100.0)) AS t(age, price);",
};

pub static FUNCTION: ScalarFunction = ScalarFunction { doc: &DOC, bind, returns: vector_type, run };

fn nulls(options: &Options) -> Result<Nulls> {
    options
        .or_default()
        .choice("nulls", &[("error", Nulls::Error), ("zero", Nulls::Zero), ("missing", Nulls::Missing)])
}

pub fn is_number(data_type: &DataType) -> bool {
    plain(data_type).is_numeric() || matches!(plain(data_type), DataType::Boolean | DataType::Null)
}

fn bind(call: Call) -> Result<Vec<Expr>> {
    let list = ColumnList::parse_flat(&call, 0)?;
    list.check(
        |data_type| is_number(data_type) || is_number_list(data_type),
        "a number (one_hot and hash_features take categories)",
    )?;
    nulls(&list.options)?;
    expressions::record(&call, list, |_| false)
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(0)?;
    let nulls = nulls(&bound.options(&DOC)?)?;
    let mut sources =
        expressions::sources(&bound, &expressions::checksums(&batch.arguments_from(arrays.len())?)?);
    let (mut names, mut columns) = (Vec::new(), Vec::new());
    for (name, array) in bound.columns.iter().map(|column| &column.name).zip(arrays) {
        if is_number_list(array.data_type()) {
            let positions = number_lists::positions(name, &array, None)?;
            sources.lists.insert(name.clone(), positions.len());
            names.extend((0..positions.len()).map(|position| position_name(name, position)));
            columns.extend(positions);
        } else {
            names.push(name.clone());
            columns.push(array);
        }
    }
    let layout = Layout::new(names.len() as u32, Recipe::Vector { columns: names.clone() });
    encode(&names, &columns, nulls, batch.rows, layout.with_sources(Sources { nulls, ..sources }).into())
}

pub fn encode(
    names: &[String],
    arrays: &[ArrayRef],
    nulls: Nulls,
    rows: usize,
    layout: WrittenLayout,
) -> Result<ArrayRef> {
    let filler = match nulls {
        Nulls::Error => None,
        Nulls::Zero => Some(0.0),
        Nulls::Missing => Some(f64::NAN),
    };
    let columns: Vec<_> = arrays.iter().map(|array| doubles(array)).collect::<Result<_>>()?;
    let mut vectors = VectorBuilder::with_capacity(rows, rows * columns.len());
    vectors.add_layout(layout);
    let mut entries = Vec::new();
    for row in 0..rows {
        entries.clear();
        for (index, (column, name)) in (0..).zip(columns.iter().zip(names)) {
            let number = column.is_valid(row).then(|| column.value(row)).filter(|number| !number.is_nan());
            match number.or(filler) {
                None => {
                    return exec_err!(
                        "column {name} holds NULL or NaN; fill it with coalesce, or use {{nulls: 'zero'}}"
                    );
                }
                Some(number) if number.is_infinite() => {
                    return exec_err!(
                        "column {name} holds {number}; filter such rows out, or make the value NULL"
                    );
                }
                Some(0.0) => {}
                Some(number) => entries.push((index, number)),
            }
        }
        vectors.push_entries(&mut entries);
    }
    vectors.finish()
}
