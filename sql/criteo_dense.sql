-- A dense pipeline on a Criteo-shaped log: impute, scale, hash into few buckets, PCA, gradient descent.
-- It ends with a comparison to the sparse model, which is both simpler and better.
--
--   ctrsql -f sql/criteo_dense.sql --var input=PATH --report dense.html
--
-- The log is tab-separated with no header: a label, 13 counts and 26 hashed categories.
-- The default is a small synthetic sample.
SET $input = 'data/criteo_sample.tsv';

CREATE TABLE raw AS
SELECT label,
       stable_random(*, {seed: 42}) < 0.8 AS is_train,
       vector(*, {include: 'I*', nulls: 'missing'}) AS counts,
       hash_features(*, {include: 'C*', numbers: 'category', buckets: 64}) AS categories,
       hash_features(*, {include: ['I*', 'C*'], numbers: 'log_bin'}) AS sparse
FROM read_csv($input, {names: ['label', 'I1..I13', 'C1..C26']});

-- Each step is fitted on the training rows alone, and applied to all.
-- That a count is missing may matter more than its value, so each gets an indicator.
CREATE TABLE imputer AS
SELECT impute_fit(counts, {method: 'median', indicators: true}) AS fills FROM raw WHERE is_train;

CREATE TABLE complete AS
SELECT label, is_train, sparse, vector_concat(impute(fills, counts), categories) AS features FROM raw, imputer;

-- Gradient descent and PCA both need features of one size.
CREATE TABLE scaler AS SELECT scale_fit(features, {center: true}) AS scales FROM complete WHERE is_train;
CREATE VIEW scaled AS SELECT label, is_train, sparse, scale(scales, features) AS features FROM complete, scaler;

CREATE TABLE axes AS SELECT pca_fit(features, {k: 30}) AS components FROM scaled WHERE is_train;

SELECT plot(component + 1, kept, {title: 'Variance kept', x_label: 'components', y_label: 'share'}) AS variance
FROM (SELECT component, sum(explained_variance) OVER (ORDER BY component) AS kept
      FROM (SELECT DISTINCT component, explained_variance FROM pca_components(axes)));

CREATE TABLE reduced AS SELECT label, is_train, sparse, pca(components, features) AS features FROM scaled, axes;

-- One model for each penalty. Descent stops when the squared gradient falls under tol.
CREATE TABLE dense_models AS
SELECT penalty,
       logreg_train(features, label, {solver: 'gd', learning_rate: 1, max_iter: 300, tol: 1e-6, l1: l1, l2: l2}) AS model
FROM reduced, (VALUES ('no penalty', 0, 0), ('L1', 0.005, 0), ('L2', 0, 0.1)) AS penalties(penalty, l1, l2)
WHERE is_train GROUP BY penalty;

-- Each curve includes its penalty.
SELECT plot(iteration, loss, penalty, {title: 'Training loss'}) AS losses FROM model_history(dense_models);

SELECT penalty, model.iterations AS iterations, model.nonzero_weights AS nonzero_weights FROM dense_models ORDER BY penalty;

CREATE TABLE sparse_model AS SELECT logreg_train(sparse, label) AS model FROM raw WHERE is_train;

-- F1 needs a threshold. The training click rate suits a rare class better than 0.5 does.
SET $threshold = (SELECT avg(label) FROM raw WHERE is_train);

SELECT model, round(m.log_loss, 4) AS log_loss, round(m.auc, 4) AS auc, round(m.f1, 4) AS f1
FROM (SELECT model, binary_metrics(label, p, {threshold: $threshold}) AS m
      FROM (SELECT 'dense, ' || penalty AS model, label, logreg_predict(dense_models.model, features) AS p
            FROM reduced, dense_models WHERE NOT is_train
            UNION ALL
            SELECT 'sparse', label, logreg_predict(sparse_model.model, sparse) FROM reduced, sparse_model WHERE NOT is_train)
      GROUP BY model)
ORDER BY log_loss, model;
