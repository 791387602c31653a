-- A tour of an Avazu-shaped log: explore it, compare three encodings, read the weights, and then
-- test on the future as one would before shipping.
--
--   ctrsql -f sql/avazu.sql --var input=PATH
--
-- The default is a small synthetic sample.
SET $input = 'data/avazu_sample.csv';
-- A column with at most this many levels is one-hot encoded.
SET $few_levels = 70;

-- Load, split 70/30, and cache.
CREATE TABLE clicks AS
SELECT *, stable_random(id, {seed: 42}) < 0.7 AS is_train FROM read_csv($input);

SELECT is_train, count(*) AS impressions, round(avg(click), 4) AS click_rate
FROM clicks GROUP BY is_train ORDER BY is_train DESC;

-- An encoder knows every level of every column, so one pass counts them all.
CREATE TABLE all_levels AS
SELECT one_hot_fit(*, {exclude: ['id', 'click', 'hour', 'is_train']}) AS encoder FROM clicks WHERE is_train;

SELECT name, count(*) AS levels, count(*) <= $few_levels AS has_few
FROM vocabulary(all_levels) GROUP BY name ORDER BY levels, name;

-- The click rate by level shows which columns carry signal.
SELECT C15, C16, count(*) AS impressions, round(avg(click), 4) AS click_rate
FROM clicks WHERE is_train GROUP BY C15, C16 ORDER BY impressions DESC, C15, C16 LIMIT 8;

SELECT banner_pos, count(*) AS impressions, round(avg(click), 4) AS click_rate
FROM clicks WHERE is_train GROUP BY banner_pos ORDER BY banner_pos;

-- Three encodings. One-hot keeps the levels' names but needs a fitted encoder, here of the columns
-- that have few levels. Hashing takes any number of levels. A cross lets a linear model give a
-- pair of levels a weight of its own.
CREATE TABLE few AS
SELECT one_hot_fit(C1, banner_pos, site_category, app_category, device_type, device_conn_type,
                   C15, C16, C18, C19, C21) AS encoder
FROM clicks WHERE is_train;

CREATE TABLE encoded AS
SELECT click, is_train,
       one_hot(encoder, clicks.*) AS one_hot,
       hash_features(clicks.*, {exclude: ['id', 'click', 'hour', 'is_train', 'device_id', 'device_ip'],
                                numbers: 'category', buckets: 10000}) AS hashed,
       hash_features(clicks.*, {exclude: ['id', 'click', 'hour', 'is_train', 'device_id', 'device_ip'],
                                numbers: 'category', buckets: 10000, cross: [['C14', 'C15']]}) AS crossed
FROM clicks, few;

CREATE VIEW candidates AS
SELECT 'one-hot, few levels' AS encoding, click, is_train, one_hot AS features FROM encoded
UNION ALL SELECT 'hashed', click, is_train, hashed FROM encoded
UNION ALL SELECT 'hashed with C14 x C15', click, is_train, crossed FROM encoded;

-- Training is an aggregate, so GROUP BY gives a model for each encoding.
CREATE TABLE models AS
SELECT encoding, logreg_train(features, click) AS model FROM candidates WHERE is_train GROUP BY encoding;

SELECT encoding,
       round(auc(click, logreg_predict(model, features)), 4) AS auc,
       round(log_loss(click, logreg_predict(model, features)), 4) AS log_loss
FROM models JOIN candidates USING (encoding)
WHERE NOT is_train GROUP BY encoding ORDER BY log_loss;

-- The strongest one-hot weights, named by the encoder's vocabulary.
SELECT v.name, v.value, v.count AS impressions, round(w.weight, 3) AS weight
FROM model_weights(models) AS w JOIN vocabulary(few) AS v USING (index)
WHERE w.encoding = 'one-hot, few levels' ORDER BY abs(weight) DESC LIMIT 10;

-- A random split flatters a model, since its test rows share their hours and campaigns with the
-- training rows. So hold out the latest fifth of the hours, and give the model the time of day.
CREATE TABLE cutoff AS
SELECT min(hour) AS first_test_hour
FROM (SELECT hour, percent_rank() OVER (ORDER BY hour) AS lateness FROM (SELECT DISTINCT hour FROM clicks))
WHERE lateness >= 0.8;

CREATE TABLE timed AS
SELECT click,
       hour < first_test_hour AS is_past,
       hash_features(clicks.*,
                     {hour_of_day: hour % 100,
                      weekday: date_part('dow', to_date((hour / 100)::VARCHAR, '%y%m%d'))},
                     {exclude: ['id', 'click', 'hour', 'is_train'], numbers: 'category'}) AS features
FROM clicks, cutoff;

CREATE TABLE past AS SELECT logreg_train(features, click) AS model FROM timed WHERE is_past;

SELECT 'latest hours held out' AS test,
       count(*) AS test_rows,
       round(auc(click, logreg_predict(model, features)), 4) AS auc,
       round(log_loss(click, logreg_predict(model, features)), 4) AS log_loss
FROM timed, past WHERE NOT is_past;
