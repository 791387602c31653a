-- From a click log to a test AUC: load, split, hash, train, measure.
--
--   ctrsql -f sql/train.sql --var input=PATH
--
-- The log has Avazu's shape: an id, a 0/1 click, an hour, and any other columns as features.
-- The default is a small synthetic sample.
SET $input = 'data/avazu_sample.csv';

-- A row's side of the split depends on its id alone, so every run makes the same split.
-- The codes in this log are numbers only in spelling, so each number is a category.
CREATE TABLE encoded AS
SELECT click,
       stable_random(id, {seed: 42}) < 0.7 AS is_train,
       hash_features(*, {exclude: ['id', 'click', 'hour'], numbers: 'category'}) AS features
FROM read_csv($input);

-- With no options the penalty is chosen on held-out training rows.
-- The baseline predicts the training click rate for everyone.
CREATE TABLE ctr AS
SELECT logreg_train(features, click) AS model, avg(click) AS click_rate
FROM encoded
WHERE is_train;

SELECT count(*) AS test_rows,
       round(auc(click, p), 4) AS auc,
       round(auc(click, click_rate), 4) AS baseline_auc,
       round(log_loss(click, p), 4) AS log_loss,
       round(log_loss(click, click_rate), 4) AS baseline_log_loss
FROM (SELECT click, click_rate, logreg_predict(model, features) AS p FROM encoded, ctr WHERE NOT is_train);

-- To keep the model:  COPY ctr TO 'ctr.parquet';
