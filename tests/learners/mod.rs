//! The learners other than logistic regression, and `tune`.

mod categories;
mod champion;
mod classes;
mod payloads;
mod peers;
mod properties;

/// Each learner, with options that keep it quick.
const QUICK: [(&str, &str); 11] = [
    ("fm", "l2: 0.01, max_iter: 2, min_count: 5, validation: 0"),
    ("ffm", "l2: 0.01, factor_l2: 1, max_iter: 2, factors: 2, validation: 0"),
    ("deepfm", "l2: 0.01, factor_l2: 1, max_iter: 2, factors: 2, layers: 4, dropout: 0.1, validation: 0"),
    ("dcn", "l2: 0.01, factor_l2: 1, max_iter: 2, factors: 2, layers: 4, cross_rank: 2, validation: 0"),
    ("gbdt", "trees: 3, leaves: 6, subsample: 0.8, feature_share: 0.5"),
    ("forest", "trees: 3, max_depth: 4"),
    ("tree", "max_depth: 4"),
    ("mlp", "layers: [8, 4], max_iter: 2"),
    ("svm", "max_iter: 5"),
    ("naive_bayes", "smoothing: 1"),
    ("linreg", "l1: 0.001"),
];
