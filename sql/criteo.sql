-- A Criteo-shaped log: the constant baseline, one-hot, hashing, and a grid over the penalty.
--
--   ctrsql -f sql/criteo.sql --var input=PATH
--
-- The log is tab-separated with no header: a label, 13 counts and 26 hashed categories.
-- The default is a small synthetic sample.
SET $input = 'data/criteo_sample.tsv';

CREATE VIEW log AS SELECT * FROM read_csv($input, {names: ['label', 'I1..I13', 'C1..C26']});

-- The log has no id, so the 80/10/10 split is drawn from each row's content.
CREATE TABLE clicks AS
SELECT * EXCLUDE (draw),
       CASE WHEN draw < 0.8 THEN 'train' WHEN draw < 0.9 THEN 'validation' ELSE 'test' END AS part
FROM (SELECT *, stable_random(*, {seed: 42}) AS draw FROM log);

SELECT part, count(*) AS impressions, round(avg(label), 4) AS click_rate
FROM clicks GROUP BY part ORDER BY impressions DESC;

-- The encoder sees the training rows only, so the test rows have unseen levels, as live traffic will.
-- The counts have long tails, so 'log_bin' turns each into a category by its size.
CREATE TABLE fitted AS
SELECT one_hot_fit(*, {include: ['I*', 'C*'], numbers: 'log_bin'}) AS encoder,
       avg(label) AS click_rate
FROM clicks WHERE part = 'train';

CREATE TABLE encoded AS
SELECT label, part,
       one_hot(encoder, clicks.*) AS one_hot,
       hash_features(clicks.*, {include: ['I*', 'C*'], numbers: 'log_bin', buckets: 262144}) AS hashed
FROM clicks, fitted;

-- With no options, each model chooses its penalty on held-out training rows.
CREATE TABLE automatic AS
SELECT logreg_train(one_hot, label) AS one_hot_model, logreg_train(hashed, label) AS hashed_model
FROM encoded WHERE part = 'train';

-- To choose it by hand, train one model for each row of a grid and compare them on validation rows.
-- The best l2 falls as the rows grow, so the grid is in units of 1 / rows.
CREATE TABLE grid AS
SELECT strength / training_rows AS l2
FROM (VALUES (3.0), (10.0), (30.0), (100.0), (300.0)) AS strengths(strength),
     (SELECT count(*) AS training_rows FROM encoded WHERE part = 'train');

CREATE TABLE grid_models AS
SELECT l2, logreg_train(hashed, label, {l2: l2}) AS model
FROM grid, encoded WHERE part = 'train' GROUP BY l2;

CREATE TABLE validated AS
SELECT l2, log_loss(label, logreg_predict(model, hashed)) AS validation_loss
FROM grid_models, encoded WHERE part = 'validation' GROUP BY l2;

SELECT l2, round(validation_loss, 4) AS validation_loss FROM validated ORDER BY l2;

CREATE TABLE chosen AS
SELECT model AS grid_model FROM grid_models
WHERE l2 = (SELECT l2 FROM validated ORDER BY validation_loss, l2 LIMIT 1);

-- The test rows are used once, at the end.
CREATE TABLE scored AS
SELECT label, click_rate,
       logreg_predict(one_hot_model, one_hot) AS by_one_hot,
       logreg_predict(hashed_model, hashed) AS by_hashing,
       logreg_predict(grid_model, hashed) AS by_grid
FROM encoded, automatic, chosen, (SELECT click_rate FROM fitted)
WHERE part = 'test';

SELECT model, round(log_loss(label, p), 4) AS log_loss, round(auc(label, p), 4) AS auc
FROM (SELECT 'constant baseline' AS model, label, click_rate AS p FROM scored
      UNION ALL SELECT 'one-hot', label, by_one_hot FROM scored
      UNION ALL SELECT 'hashed', label, by_hashing FROM scored
      UNION ALL SELECT 'hashed, best of the grid', label, by_grid FROM scored)
GROUP BY model ORDER BY log_loss DESC, model;
