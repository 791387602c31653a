-- From a click log to a saved model: load, split, hash, train, measure, save.
--
--   ctrsql -f train.sql --var input=PATH
--
-- A log with a header has Avazu's shape: a 0/1 click, perhaps an id and an hour, and any other
-- columns as features. One with no header has Criteo's: the click, 13 counts and 26 categories.
-- The default is a small synthetic sample. score.sql, retrain.sql and serve.sql read the model.
SET $input = 'data/avazu_sample.csv';
SET $model = 'models/current.parquet';

-- The feature recipe, which is the same in all four scripts. A model refuses any other.
-- The codes in these logs are numbers only in spelling, so each number is a category.
CREATE MACRO features(columns) AS hash_features(columns, {exclude: ['id', 'click', 'hour'], numbers: 'category'});

-- The union adds no row, only the columns that a log may lack.
SET $has_header = (SELECT bool_and(header) FROM sniff_csv($input));
CREATE VIEW log AS
SELECT * FROM read_csv($input, {names: CASE WHEN NOT $has_header THEN ['click', 'I1..I13', 'C1..C26'] END})
UNION ALL BY NAME SELECT NULL AS id, NULL AS hour WHERE false;

-- A row's side of the split depends on its id alone, or with no id on its content, so every run
-- makes the same split.
CREATE TABLE encoded AS
SELECT click,
       CASE WHEN id IS NULL THEN stable_random(*, {seed: 42}) ELSE stable_random(id, {seed: 42}) END < 0.7 AS is_train,
       features(*) AS features
FROM log;

-- With no options the penalty is chosen on held-out training rows.
-- The baseline predicts the training click rate for everyone, however the label is spelt.
CREATE TABLE ctr AS
SELECT logreg_train(features, click) AS model, avg(greatest(click::DOUBLE, 0)) AS click_rate
FROM encoded
WHERE is_train;

ASSERT (SELECT model IS NOT NULL FROM ctr) AS 'no labelled row fell on the training side; check the log, and that its ids differ';

SELECT count(*) AS test_rows,
       round(auc(click, p), 4) AS auc,
       round(auc(click, click_rate), 4) AS baseline_auc,
       round(log_loss(click, p), 4) AS log_loss,
       round(log_loss(click, click_rate), 4) AS baseline_log_loss
FROM (SELECT click, click_rate, logreg_predict(model, features) AS p FROM encoded, ctr WHERE NOT is_train);

COPY (SELECT model FROM ctr) TO $model;
