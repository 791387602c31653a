use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;

use crate::functions::support::arguments::{doubles, plain};
use crate::functions::support::binding::Call;
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Layout, Recipe, VectorBuilder, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "vector",
    section: Section::Vectors,
    syntax: "vector(cols [, options])",
    description: "Numeric or boolean columns, in the order listed, as a vector. Zeros are not stored.",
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

/// What stands in for NULL; `None` refuses it.
fn filler(options: &Options) -> Result<Option<f64>> {
    Ok(options
        .choice("nulls", &[("error", None), ("zero", Some(0.0)), ("missing", Some(f64::NAN))])?
        .flatten())
}

fn bind(call: Call) -> Result<Vec<Expr>> {
    let list = ColumnList::parse(&call, 0)?;
    let is_number = |data_type: &DataType| {
        plain(data_type).is_numeric() || matches!(plain(data_type), DataType::Boolean | DataType::Null)
    };
    list.check(is_number, "a number (one_hot and hash_features take categories)")?;
    filler(&list.options)?;
    list.into_arguments()
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(0)?;
    let filler = filler(&bound.options(&DOC)?)?;
    let columns: Vec<_> = arrays.iter().map(|array| doubles(array)).collect::<Result<_>>()?;
    let names: Vec<String> = bound.columns.iter().map(|column| column.name.clone()).collect();
    let mut vectors = VectorBuilder::with_capacity(batch.rows, batch.rows * columns.len());
    vectors.add_layout(Layout::new(names.len() as u32, Recipe::Vector { columns: names.clone() }));
    let mut entries = Vec::new();
    for row in 0..batch.rows {
        entries.clear();
        for (index, (column, name)) in (0..).zip(columns.iter().zip(&names)) {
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
