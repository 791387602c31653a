-- How good a click model is: its ranking, its calibration, a threshold, its penalties, and drift.
--
--   ctrsql -f sql/evaluate.sql --var input=PATH --report evaluate.html
--
-- The log has Avazu's shape: an id, a 0/1 click, an hour as YYMMDDHH, and features.
-- The default is a small synthetic sample.
SET $input = 'data/avazu_sample.csv';

CREATE TABLE clicks AS SELECT * FROM read_csv($input);

CREATE TABLE encoded AS
SELECT click,
       stable_random(id, {seed: 42}) < 0.7 AS is_train,
       stable_random(id, {seed: 7}) AS draw,
       hash_features(*, {exclude: ['id', 'click', 'hour'], numbers: 'category'}) AS features
FROM clicks;

CREATE VIEW training AS SELECT * FROM encoded WHERE is_train;
CREATE TABLE ctr AS SELECT logreg_train(features, click) AS model FROM training;
CREATE TABLE scored AS SELECT click, logreg_predict(model, features) AS p FROM encoded, ctr WHERE NOT is_train;

-- A normalized entropy under 1 beats predicting the click rate. A calibration of 1 predicts as many clicks as happen.
SELECT m.rows::BIGINT AS test_rows, round(m.auc, 4) AS auc, round(m.average_precision, 4) AS average_precision,
       round(m.log_loss, 4) AS log_loss, round(m.normalized_entropy, 4) AS normalized_entropy,
       round(m.calibration, 4) AS calibration, round(m.ks, 4) AS ks
FROM (SELECT binary_metrics(click, p) AS m FROM scored);

-- Ranking. A model that knows nothing follows the diagonal.
SELECT plot(fpr, tpr, curve, {title: 'ROC curve', x_label: 'false positive rate', y_label: 'true positive rate'}) AS roc
FROM (SELECT fpr, tpr, 'model' AS curve FROM roc_curve(scored, click, p)
      UNION ALL VALUES (0, 0, 'chance'), (1, 1, 'chance'));

SELECT plot(recall, precision, {title: 'Precision and recall'}) AS precision_recall FROM pr_curve(scored, click, p);

-- Deciles, from the highest scores down. Lift is a decile's click rate over the average.
CREATE TABLE tenths AS SELECT * FROM deciles(scored, click, p);

SELECT decile, round(predicted_rate, 4) AS predicted_rate, round(actual_rate, 4) AS actual_rate,
       round(lift, 2) AS lift, round(gain, 3) AS gain, round(ks, 3) AS ks
FROM tenths ORDER BY decile;

-- Calibration. A bid is a probability times a value, so the rates must be right as well as their order.
SELECT plot(predicted_rate, actual_rate, curve, {title: 'Calibration by decile'}) AS calibration
FROM (SELECT predicted_rate, actual_rate, 'model' AS curve FROM tenths
      UNION ALL SELECT predicted_rate, predicted_rate AS actual_rate, 'perfect' FROM tenths);

-- Few probabilities reach 0.5, so the confusion matrix is taken at the threshold with the best F1.
-- It is chosen on the rows that it is measured on, which flatters F1 a little.
SET $threshold = (SELECT threshold FROM pr_curve(scored, click, p) ORDER BY f1 DESC, threshold LIMIT 1);

CREATE TABLE at_threshold AS SELECT binary_metrics(click, p, {threshold: $threshold}) AS m FROM scored;

SELECT round($threshold, 4) AS threshold, round(m.precision, 4) AS precision, round(m.recall, 4) AS recall,
       round(m.f1, 4) AS f1
FROM at_threshold;

SELECT 'click' AS actual, m.tp::BIGINT AS predicted_click, m.fn::BIGINT AS predicted_none FROM at_threshold
UNION ALL SELECT 'none', m.fp::BIGINT, m.tn::BIGINT FROM at_threshold
ORDER BY actual;

-- Both penalties, by three-fold cross-validation on the training rows.
SELECT plot(l2, l1, mean, {kind: 'heatmap', title: 'Cross-validated log loss'}) AS grid
FROM tune(training, features, click,
          {grid: {l1: [0, 0.0001, 0.001], l2: [0.0003, 0.003, 0.03]}, folds: 3, metric: 'log_loss'});

-- Large logs are often trained on a share of their non-clicks. That inflates every probability, unless
-- each non-click that is kept weighs as much as the rows that it stands for.
CREATE TABLE sampled AS
SELECT logreg_train(features, click) AS unweighted,
       logreg_train(features, click, CASE WHEN click = 1 THEN 1 ELSE 1 / 0.25 END) AS weighted
FROM training WHERE click = 1 OR draw < 0.25;

SELECT trained_on, round(m.calibration, 3) AS calibration, round(m.log_loss, 4) AS log_loss, round(m.auc, 4) AS auc
FROM (SELECT trained_on, binary_metrics(click, logreg_predict(model, features)) AS m
      FROM encoded, (SELECT 'all rows' AS trained_on, model FROM ctr
                     UNION ALL SELECT 'a quarter of the non-clicks', unweighted FROM sampled
                     UNION ALL SELECT 'a quarter of the non-clicks, weighted', weighted FROM sampled)
      WHERE NOT is_train GROUP BY trained_on)
ORDER BY log_loss;

-- Drift between the log's first day and its last, or its first and last hours if it has one day.
-- A PSI over 0.25 is commonly read as a large shift. Rare levels are pooled, or chance alone would raise it.
SET $period = (SELECT CASE WHEN min(hour / 100) < max(hour / 100) THEN 100 ELSE 1 END FROM clicks);

CREATE VIEW earliest AS SELECT * FROM clicks WHERE hour / $period = (SELECT min(hour / $period) FROM clicks);
CREATE VIEW latest AS SELECT * FROM clicks WHERE hour / $period = (SELECT max(hour / $period) FROM clicks);

SELECT name, round(psi, 4) AS psi, round(unseen_share, 4) AS unseen_share
FROM drift(earliest, latest, {exclude: ['id', 'hour'], numbers: 'category', max_levels: 10})
ORDER BY psi DESC, name LIMIT 10;
