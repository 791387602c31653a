use ctrsql_learn::learner::Learner;
use ctrsql_learn::mlp::Mlp;
use datafusion::common::Result;

use super::embedding_settings::layers;
use super::method::Method;
use super::settings::{SEED, TASK, VALIDATION, non_negative, positive, seed, stopping, task};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "mlp_train",
    section: Section::Training,
    syntax: "mlp_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a neural network of ReLU layers. It scales its own input, and its first \
        layer is sparse, so it takes hashed vectors too.",
    options: &[
        TASK,
        option("layers", "[64]", "the units of each hidden layer: up to 8 layers of up to 4096"),
        option("l2", "1e-4", "the decay of the weights that a row uses"),
        option(
            "min_count",
            "10",
            "a feature in fewer rows is left out; by default one row in 1,000 if that is less",
        ),
        option("learning_rate", "0.2", "each input's first rate"),
        option("max_iter", "100", "the most passes"),
        VALIDATION,
        option("patience", "5", "the passes without a gain to stop after"),
        SEED,
    ],
    example: "SELECT mlp_train(hash_features(site_category, app_category, banner_pos), click, {layers: [8], max_iter: 5}) AS model\nFROM synthetic_clicks(400);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let defaults = options.or_default();
    Ok(Box::new(Mlp {
        task: task(options)?,
        layers: defaults.get("layers", layers)?,
        l2: defaults.get("l2", non_negative)?,
        min_count: options.integer("min_count", 1..=i64::MAX)?.map(i64::cast_unsigned),
        learning_rate: defaults.get("learning_rate", positive)?,
        max_iter: defaults.integer("max_iter", 1..=1_000_000)? as usize,
        stopping: stopping(options)?,
        seed: seed(options)?,
    }))
}
