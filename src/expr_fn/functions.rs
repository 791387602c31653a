//! The scalar and aggregate functions, other than the trainers.

use datafusion::logical_expr::Expr;

use crate::functions::unbound_call;

/// Defines a builder that is named as its SQL function. The argument after `;` is a list or is optional.
macro_rules! builders {
    ($($(#[$doc:meta])+ $name:ident($($argument:ident),* $(; $rest:ident: $rest_type:ty)?);)*) => {
        #[cfg(test)]
        pub(super) const NAMES: &[&str] = &[$(stringify!($name)),*];

        $(
            $(#[$doc])+
            pub fn $name($($argument: Expr,)* $($rest: $rest_type)?) -> Expr {
                let args = [$($argument),*].into_iter()$(.chain($rest))?.collect();
                unbound_call(stringify!($name), args).expect("each builder is named as a function")
            }
        )*
    };
}

/// `*` in a column list: every column that is not a vector, model or encoder.
#[expect(deprecated, reason = "SQL's `f(*)` is planned as this variant too")]
pub fn all_columns() -> Expr {
    Expr::Wildcard { qualifier: None, options: Box::default() }
}

/// `table.*` in a column list.
#[expect(deprecated, reason = "SQL's `f(table.*)` is planned as this variant too")]
pub fn columns_of(table: &str) -> Expr {
    Expr::Wildcard { qualifier: Some(table.into()), options: Box::default() }
}

builders! {
    /// An aggregate: the encoder that gives each column a role. It needs the option `label`.
    auto_features_fit(; cols: Vec<Expr>);
    /// A vector of the columns, by an encoder from [`auto_features_fit`].
    auto_features(encoder; cols: Vec<Expr>);
    /// A vector of the columns, with each feature hashed to an index as Spark's `FeatureHasher` does.
    hash_features(; cols: Vec<Expr>);
    /// The index that feature hashing gives a text.
    hash_index(text, buckets);
    /// An aggregate: the encoder that gives each level of the columns its own index.
    one_hot_fit(; cols: Vec<Expr>);
    /// A vector of the columns, by an encoder from [`one_hot_fit`].
    one_hot(encoder; cols: Vec<Expr>);
    /// The number that an encoder from [`one_hot_fit`] gives a column's level.
    string_index(encoder, col);
    /// A number from 0 to 1 that depends only on the columns' values, for repeatable splits.
    stable_random(; cols: Vec<Expr>);

    /// The words of a text, in lower case.
    tokenize(text);
    /// An aggregate: the inverse document frequency of each feature.
    idf_fit(features);
    /// A vector of counts, weighted by the result of [`idf_fit`].
    idf(fitted, features);

    /// An aggregate: a k-means model. It needs the option `k`.
    kmeans_train(features);
    /// The cluster of one vector or of raw columns, by a model from [`kmeans_train`].
    predict_cluster(model; cols: Vec<Expr>);
    /// An aggregate: the mean silhouette of a clustering.
    silhouette(features, cluster);
    /// An aggregate: a topic model. It needs the option `k`.
    lda_train(features);
    /// A vector of each topic's share of one vector or of raw columns, by a model from [`lda_train`].
    topics(model; cols: Vec<Expr>);
    /// An aggregate: a model of users and items, by alternating least squares.
    als_train(user, item, rating);
    /// A user's score for an item, by a model from [`als_train`].
    als_predict(model, user, item);
    /// A list of a user's best items, by a model from [`als_train`].
    recommend(model, user);

    /// A vector with an entry for each numeric column.
    vector(; cols: Vec<Expr>);
    /// A vector from its size and lists of indices and values. Without values, each is 1.
    sparse_vector(size, indices; values: Option<Expr>);
    /// The vectors, one after another.
    vector_concat(; vectors: Vec<Expr>);
    /// The dot product of two vectors.
    vector_dot(a, b);
    /// A vector's number of features.
    vector_size(v);
    /// The indices of a vector's entries, in rising order.
    vector_indices(v);
    /// The values of a vector's entries, in the order of their indices.
    vector_values(v);
    /// A vector as a dense list.
    vector_to_array(v);
    /// A vector divided by its norm.
    vector_normalize(features);

    /// An aggregate: the edges of bins for a number.
    bins_fit(x);
    /// An aggregate: the edges of bins whose click rates only rise or only fall.
    monotonic_bins_fit(x, label);
    /// The bin of a number, by the edges from [`bins_fit`].
    bins(fitted, x);
    /// An aggregate: a value for each feature, to stand in where it is missing.
    impute_fit(features);
    /// A vector with its missing values filled in by the result of [`impute_fit`].
    impute(fitted, features);
    /// An aggregate: the scale of each feature.
    scale_fit(features);
    /// A vector scaled by the result of [`scale_fit`].
    scale(fitted, features);
    /// An aggregate: principal components. It needs the option `k`.
    pca_fit(features);
    /// A vector projected on the components from [`pca_fit`].
    pca(fitted, features);
    /// An aggregate: the mean label of each level of a column, by fold.
    target_encode_fit(col, label, fold);
    /// A level's mean label outside the row's own fold, from [`target_encode_fit`].
    target_encode(fitted, col, fold);
    /// An aggregate: the weight of evidence of each level of a column.
    woe_fit(col, label);
    /// A level's weight of evidence, from [`woe_fit`].
    woe_encode(fitted, col);

    /// An aggregate: which of a label's two values means a click.
    positive_label(label);
    /// The score of any model, from one vector or from raw columns.
    predict(model; cols: Vec<Expr>);
    /// The likeliest of many classes, from one vector or from raw columns.
    predict_class(model; cols: Vec<Expr>);
    /// A list of each class with its probability, from one vector or from raw columns.
    class_probabilities(model; cols: Vec<Expr>);
    /// The parts of a row's score, by feature, from one vector or from raw columns.
    contributions(model; cols: Vec<Expr>);
    /// The vector that a model's own recipe makes of raw columns.
    model_features(model; cols: Vec<Expr>);
    /// The model with the encoders and preparing steps that it needs stored inside it.
    pipeline(model; fitted: Vec<Expr>);
    /// The probability of a click, by a logistic regression.
    logreg_predict(model, features);

    /// An aggregate: the area under the ROC curve.
    auc(label, score);
    /// An aggregate: a struct of the AUC with its standard error and 95% interval.
    auc_interval(label, score);
    /// An aggregate: a struct of DeLong's test of two scores' AUCs on the same rows.
    auc_test(label, a, b);
    /// An aggregate: the mean of the groups' AUCs, weighted by their rows.
    group_auc(group, label, score);
    /// An aggregate: the mean of the groups' normalized discounted cumulative gains.
    ndcg(group, relevance, score);
    /// An aggregate: the click rate at each score.
    calibrate_fit(p, label);
    /// A score as a probability, by the result of [`calibrate_fit`].
    calibrate(fitted, p);
    /// An aggregate: the mean log loss.
    log_loss(label, p);
    /// An aggregate: a struct of a classifier's metrics.
    binary_metrics(label, p);
    /// An aggregate: a struct of the metrics of many classes.
    multiclass_metrics(label, probabilities);
    /// An aggregate: a struct of a regression's metrics.
    regression_metrics(y, prediction);
    /// An aggregate: a struct of the Kolmogorov-Smirnov test against a normal distribution.
    ks_test(x);
    /// An aggregate: a struct of Pearson's test of equal shares, or of independence.
    chi_square_test(a; b: Option<Expr>);

    /// An aggregate: a chart of the rows.
    plot(x, y; series: Option<Expr>);
    /// Whether a file or folder exists. The path must be a constant.
    file_exists(path);
}
