use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::encode::encode;
use crate::functions::features::expressions;
use crate::functions::features::raw_columns::RawColumns;
use crate::functions::support::arguments::Kind;
use crate::functions::support::binding::Call;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{AutoEncoder, Layout, Sources, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "auto_features",
    section: Section::Features,
    syntax: "auto_features(encoder, cols [, options])",
    description: "Encodes raw columns in the roles that `auto_features_fit` chose. Columns are matched by name, in \
        any order and letter case, and extra ones are ignored, so `*` will do. A model trained on these vectors \
        holds the encoder, and scores raw columns by itself.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE ads AS SELECT * FROM (VALUES ('a', 0), ('b', 1), ('b', 0), (NULL, 1)) AS t(site, click);\n\
        CREATE TABLE recipe AS SELECT auto_features_fit(*, {label: 'click'}) AS encoder FROM ads;\n\
        SELECT site, auto_features(encoder, ads.*) AS features FROM ads, recipe ORDER BY site;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction { doc: &DOC, bind, returns: vector_type, run };

fn bind(call: Call) -> Result<Vec<Expr>> {
    call.check_types(&[Kind::AutoEncoder])?;
    expressions::record(&call, ColumnList::parse_with_vectors(&call, 1)?, |_| false)
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, mut arguments) = batch.column_list(1)?;
    arguments.extend(batch.arguments_from(1 + bound.columns.len())?);
    let decoded = &batch.runtime.auto_encoders;
    by_fitted(batch, decoded, &arguments, &vector_type(), |encoder: &AutoEncoder, arguments, rows| {
        let (auto, (arrays, fitted)) = (encoder.columns()?, arguments.split_at(bound.columns.len()));
        let columns = RawColumns { names: bound.name_index(), arrays, rows, stages: &[], user: "encoder" };
        // An expression of the fit is computed here, unless this call has its own for that column.
        let (mut own, mut of_fit) = (Sources::default(), encoder.layout.sources.clone());
        let given = expressions::sources(&bound, &expressions::checksums(fitted)?);
        for column in auto.used().take_while(|_| !given.expressions.is_empty()) {
            let position = bound.name_index().find(&column.column)?;
            if let Some(expression) =
                position.and_then(|position| given.expressions.get(&bound.columns[position].name))
            {
                of_fit.expressions.remove(&column.column);
                own.expressions.insert(column.column.clone(), expression.clone());
            }
        }
        own.expressions.extend(of_fit.expressions.clone());
        let layout = match own == encoder.layout.sources {
            true => encoder.written.clone(),
            false => Layout::clone(&encoder.layout).with_sources(own).into(),
        };
        encode(auto, |name| columns.input(name, &of_fit), rows, layout, None)
    })
}
