//! A builder for each SQL function, for DataFusion's DataFrame API.
//!
//! ```
//! use ctrsql::datafusion::prelude::{JoinType, SessionContext, col, lit};
//! use ctrsql::expr_fn::{CallExt, auc, hash_features, logreg_train, predict, synthetic_clicks};
//!
//! # #[tokio::main]
//! # async fn main() -> ctrsql::datafusion::common::Result<()> {
//! let mut ctx = SessionContext::new();
//! ctrsql::register_functions(&mut ctx)?;
//! let train = synthetic_clicks(1000).read(&ctx)?.alias("train")?;
//! let test = synthetic_clicks(500).option("seed", lit(1)).read(&ctx)?.alias("test")?;
//!
//! let features = hash_features(vec![col("site_id"), col("app_id")]).option("buckets", lit(1024)).build()?;
//! let model = logreg_train(features.clone(), col("click")).option("l2", lit(0.01)).build()?;
//! let models = train.aggregate(vec![], vec![model.alias("model")])?;
//!
//! let scored = test.join(models, JoinType::Inner, &[], &[], Some(lit(true)))?;
//! let score = predict(col("model"), vec![features]);
//! scored.aggregate(vec![], vec![auc(col("click"), score).alias("auc")])?.show().await?;
//! # Ok(())
//! # }
//! ```
//!
//! | in SQL | here |
//! | --- | --- |
//! | a fixed argument | an `Expr` |
//! | a column list | a `Vec<Expr>`; [`all_columns`] is `*`, and `Expr::alias` names an expression |
//! | a weight, and `{key: value}` | [`CallExt::weight`] and [`CallExt::option`], then [`CallBuilder::build`] |
//! | a table function | a [`TableCall`], whose [`read`](TableCall::read) gives a `DataFrame` |
//!
//! The DataFrame must come from a context that was given to [`register`](crate::register) or
//! [`register_functions`](crate::register_functions), or from [`Engine::context`](crate::Engine::context).
//! A call uses that context's threads and memory pool. Its arguments are checked when the DataFrame runs.
//!
//! The crate's `docs/functions.md` describes each function and its options.

mod call;
mod functions;
mod tables;

pub use call::{CallBuilder, CallExt};
pub use functions::*;
pub use tables::*;

pub use crate::functions::trainer_builders::*;

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::{functions, tables};
    use crate::functions::{docs, trainer_builders};

    #[test]
    fn the_builders_are_the_functions() {
        let lists = [functions::NAMES, tables::NAMES, trainer_builders::NAMES, &["synthetic_clicks"]];
        let builders = BTreeSet::from_iter(lists.concat());
        let functions = BTreeSet::from_iter(docs().iter().map(|doc| doc.name));
        let unmatched: Vec<_> = functions.symmetric_difference(&builders).collect();
        assert!(
            unmatched.is_empty(),
            "each function needs a builder of its name in src/expr_fn: {unmatched:?}"
        );
    }
}
