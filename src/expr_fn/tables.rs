//! The table functions.

use datafusion::catalog::TableFunctionArgs;
use datafusion::common::{DFSchema, Result, plan_datafusion_err};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::prelude::{DataFrame, SessionContext};

use super::call::options_struct;

/// A call of a table function.
///
/// A `table` argument is the name of a table or view. To pass a DataFrame, name it first with
/// `ctx.register_table("name", frame.into_view())`. Columns are given by name too.
#[derive(Clone, Debug)]
#[must_use]
pub struct TableCall {
    name: &'static str,
    args: Vec<Expr>,
    options: Vec<(String, Expr)>,
}

impl TableCall {
    /// One entry of the options struct. The value must be a constant.
    pub fn option(mut self, key: &str, value: Expr) -> Self {
        self.options.push((key.to_owned(), value));
        self
    }

    /// Checks the call, and gives its rows as a DataFrame. They are computed when that runs.
    pub fn read(self, ctx: &SessionContext) -> Result<DataFrame> {
        let Self { name, args, options } = self;
        let function = ctx.table_function(name).map_err(|_| {
            plan_datafusion_err!("{name}: the context lacks this function; give it to ctrsql::register first")
        })?;
        // A table function takes its constants evaluated, as the SQL planner gives them.
        let simplifier = ExprSimplifier::new(SimplifyContext::builder().with_current_time().build());
        let evaluate = |argument| simplifier.simplify(simplifier.coerce(argument, &DFSchema::empty())?);
        let args =
            args.into_iter().chain(options_struct(options)).map(evaluate).collect::<Result<Vec<_>>>()?;
        ctx.read_table(function.create_table_provider_with_args(TableFunctionArgs::new(&args, &ctx.state()))?)
    }
}

/// Defines a builder that is named as its SQL function.
macro_rules! builders {
    ($($(#[$doc:meta])+ $name:ident($($argument:ident),+);)*) => {
        #[cfg(test)]
        pub(super) const NAMES: &[&str] = &[$(stringify!($name)),*];

        $(
            $(#[$doc])+
            pub fn $name($($argument: &str),+) -> TableCall {
                TableCall { name: stringify!($name), args: vec![$(lit($argument)),+], options: Vec::new() }
            }
        )*
    };
}

/// A synthetic click log.
pub fn synthetic_clicks(rows: u64) -> TableCall {
    TableCall { name: "synthetic_clicks", args: vec![lit(rows)], options: Vec::new() }
}

builders! {
    /// The rows of a file, folder or glob, in a format that is detected from the content.
    read_file(path);
    /// The rows of delimited text.
    read_csv(path);
    /// The rows of JSON objects.
    read_json(path);
    /// The labels and vectors of LIBSVM text.
    read_libsvm(path);
    /// The labels, vectors and fields of libffm text.
    read_libffm(path);
    /// The labels, weights, tags and hashed features of Vowpal Wabbit text.
    read_vw(path);
    /// The rows of ARFF text.
    read_arff(path);
    /// The rows of Arrow IPC files or streams, or of Feather files.
    read_arrow(path);
    /// The records of Avro files.
    read_avro(path);
    /// The rows of ORC files.
    read_orc(path);
    /// The rows of Parquet files.
    read_parquet(path);
    /// The rows of a Delta table.
    read_delta(path);
    /// What [`read_csv`] detects, as a row for each file.
    sniff_csv(path);

    /// Summary statistics, as a row for each column.
    profile(table);
    /// The distribution of one column.
    histogram(table, column);
    /// The correlation of each pair of numeric columns.
    correlations(table);
    /// The variance inflation factor of each numeric column.
    vif(table);
    /// The numeric columns that add nothing to those before them.
    collinear_columns(table);
    /// The columns, ranked by what each says about the label.
    rank_features(table, label);
    /// The weight of evidence of each level or bin of a column.
    woe(table, column, label);
    /// How far each column's distribution differs between two tables.
    drift(expected, actual);
    /// How many rows have each feature of a column of vectors.
    feature_counts(table, features);

    /// A cross-validated metric for each combination of a trainer's options.
    tune(table, features, label);
    /// The points of the ROC curve.
    roc_curve(table, label, p);
    /// The points of the precision-recall curve.
    pr_curve(table, label, p);
    /// Click rate, lift and gain by decile of the score.
    deciles(table, label, p);
    /// The rows of each actual and predicted class.
    confusion_matrix(table, label, predicted);

    /// What `auto_features` does with each column, and why, for each encoder or model in a table.
    column_roles(table);
    /// The weights of each model in a table.
    model_weights(table);
    /// The loss at each iteration of each model's training.
    model_history(table);
    /// The importance of each feature to each model.
    feature_importance(table);
    /// A model of each class's score, for each model of many classes.
    class_models(table);
    /// The rules of each model's trees.
    tree_rules(table);
    /// The levels that each encoder knows.
    vocabulary(table);
    /// The components of each result of `pca_fit`.
    pca_components(table);
    /// The centers of each k-means model.
    cluster_centers(table);
    /// The likeliest words of each topic model's topics.
    topic_terms(table);
    /// The factors of each ALS model's users and items.
    als_factors(table);
}
