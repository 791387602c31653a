//! The functions that train, tune and apply models, and what trainers share.

mod aggregate;
mod fm_train;
mod forest_train;
mod gbdt_train;
mod grid;
mod intake;
mod label_leak;
mod linreg_train;
mod logreg_predict;
mod logreg_train;
mod mlp_train;
mod naive_bayes_train;
mod predict;
mod settings;
#[cfg(feature = "cluster")]
mod staged;
mod svm_train;
mod trainer_call;
mod tree_train;
mod tune;

use super::support::family::Family;
#[cfg(feature = "cluster")]
pub use staged::{SHARED_TRAINER, Unfinished, is_trainer, read_rows, write_rows};

macro_rules! register {
    ($($trainer:ident),*) => {
        static METHODS: &[&aggregate::Method] = &[$(&$trainer::METHOD),*];

        pub static FAMILY: Family = Family {
            scalars: &[&logreg_predict::FUNCTION, &predict::FUNCTION],
            aggregates: &[$(&$trainer::METHOD.function),*],
            tables: &[&tune::FUNCTION],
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
                    aggregate_call(&super::$trainer::METHOD.function, vec![features, label])
                }
            )*
        }
    };
}

register!(
    logreg_train,
    fm_train,
    gbdt_train,
    forest_train,
    tree_train,
    mlp_train,
    svm_train,
    naive_bayes_train,
    linreg_train
);
