//! The functions that train and tune models, and what trainers share.

mod aggregate;
mod class_names;
mod dcn_train;
mod deepfm_train;
mod embedding_settings;
mod feature_warnings;
mod ffm_train;
mod fm_train;
mod forest_train;
mod gbdt_train;
mod grid;
mod intake;
mod label_leak;
mod linreg_train;
mod logreg_train;
mod method;
mod mlp_train;
mod naive_bayes_train;
pub mod settings;
#[cfg(feature = "cluster")]
mod staged;
mod svm_train;
mod trainer_call;
mod tree_train;
mod tune;

use std::sync::Arc;

use datafusion::logical_expr::Accumulator;

use super::support::aggregate::{AggregateFunction, Query, accumulator};
use super::support::family::Family;
use super::support::table::TableFunction;
use crate::values::model_type;
pub use intake::{check_same_layout, check_values};
use method::Method;
#[cfg(feature = "cluster")]
pub use staged::{SHARED_TRAINER, Unfinished, read_rows, write_rows};

fn training_accumulator(method: &'static Method, query: Arc<Query>) -> Box<dyn Accumulator> {
    method.attach_to(&query);
    #[cfg(feature = "cluster")]
    if query.runtime.stage.is_some() {
        return accumulator::<staged::Staged>(query);
    }
    accumulator::<aggregate::Training>(query)
}

static TUNE: TableFunction =
    TableFunction { doc: &tune::DOC, arguments: 3, plan: |call| tune::plan(call, METHODS) };

/// Makes each trainer an aggregate, a choice of `tune`, and a builder in `expr_fn`.
macro_rules! register {
    ($($trainer:ident),*) => {
        static METHODS: &[&Method] = &[$(&$trainer::METHOD),*];

        #[expect(non_upper_case_globals, reason = "each is named after its trainer")]
        mod aggregates {
            use crate::functions::training::{AggregateFunction, aggregate, model_type, training_accumulator};

            $(
                pub static $trainer: AggregateFunction = AggregateFunction {
                    doc: super::$trainer::METHOD.doc,
                    bind: |call| aggregate::bind(&super::$trainer::METHOD, call),
                    returns: model_type,
                    accumulator: |query| training_accumulator(&super::$trainer::METHOD, query),
                    works_in_windows: false,
                };
            )*
        }

        pub static FAMILY: Family = Family {
            aggregates: &[$(&aggregates::$trainer),*],
            tables: &[&TUNE],
            ..Family::EMPTY
        };

        /// Re-exported by `expr_fn`.
        pub mod trainer_builders {
            use datafusion::logical_expr::Expr;

            use crate::functions::support::unbound::aggregate_call;

            #[cfg(test)]
            pub(crate) const NAMES: &[&str] = &[$(stringify!($trainer)),*];

            $(
                #[doc = concat!("An aggregate: the model that the SQL function `", stringify!($trainer), "` trains.")]
                ///
                /// [`CallExt`](crate::expr_fn::CallExt) adds a weight and options.
                pub fn $trainer(features: Expr, label: Expr) -> Expr {
                    aggregate_call(&crate::functions::training::aggregates::$trainer, vec![features, label])
                }
            )*
        }
    };
}

register!(
    logreg_train,
    fm_train,
    ffm_train,
    deepfm_train,
    dcn_train,
    gbdt_train,
    forest_train,
    tree_train,
    mlp_train,
    svm_train,
    naive_bayes_train,
    linreg_train
);
