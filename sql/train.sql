-- From any log to a saved model: choose features, split, train, measure, save.
--
--   ctrsql -f train.sql --var input=PATH --var label=COLUMN
--
-- The log is CSV, JSON, Parquet or LIBSVM: a file, a folder or a glob. The default is a small
-- synthetic sample. The model holds its own features, so score.sql, retrain.sql and
-- `ctrsql serve` take raw rows.
SET $input = 'data/avazu_sample.csv';
SET $model = 'models/current.parquet';
-- The label's column. By default it is click, or else label, or the first column of a log with no header.
SET $label = '';
-- The label's value for a click, unless that is 1, true or yes.
SET $positive = '';
-- A column that orders the rows in time. With it the test rows are the newest; without it they are random.
SET $time = '';
-- Roles to use in place of the automatic ones, as in 'zip=category,revenue=ignored'.
SET $roles = '';
SET $test_share = 0.3;
ASSERT $test_share > 0 AND $test_share < 1 AS 'test_share must be between 0 and 1';

-- A log of 40 columns and no header gets the names of Criteo's.
CREATE VIEW unnamed AS SELECT * FROM $input;
CREATE TABLE header AS SELECT lower(column_name) AS name FROM information_schema.columns WHERE table_name = 'unnamed';
SET $names = (SELECT CASE WHEN count(*) = 40 AND bool_and(name LIKE 'column\_%') AND $label NOT ILIKE 'column\_%'
                          THEN 'click,I1..I13,C1..C26' END FROM header);
SET $label = (SELECT CASE WHEN $names IS NOT NULL OR bool_or(name = 'click') THEN 'click'
                          WHEN bool_or(name = 'label') THEN 'label'
                          WHEN bool_and(name LIKE 'column\_%') THEN 'column_1'
                          ELSE 'click' END FROM header);
CREATE VIEW log AS SELECT * FROM read_file($input, {names: $names});

-- Leave out `linear` if you change the learner below to trees or a network.
CREATE TABLE recipe AS SELECT auto_features_fit(*, {label: $label, roles: $roles, linear: true}) AS encoder FROM log;
SET $click = (SELECT positive_label(IDENTIFIER($label), {positive: nullif($positive, '')}) FROM log);
SELECT * FROM column_roles(recipe);

SET $order = CASE WHEN $time = '' THEN $label ELSE $time END;
SET $has_id = (SELECT bool_or(name = 'id') FROM header);
SET $id = CASE WHEN $has_id THEN 'id' ELSE $label END;
ASSERT $time = '' OR (SELECT bool_and(moment::VARCHAR ~ '^\d{4}')
                      FROM (SELECT IDENTIFIER($order) AS moment FROM log LIMIT 10000)
                      WHERE arrow_typeof(moment) LIKE '%Utf8%') IS NOT FALSE
  AS $time || ' is text that does not start with its year, so it does not sort by time; convert it with to_timestamp';

-- Rows with one id stay on one side of the split, or else rows with the same features, so that copies
-- cannot flatter the test.
CREATE TABLE encoded AS
SELECT clicked, moment, features,
       CASE WHEN $has_id AND id IS NOT NULL THEN stable_random(id, {seed: 42})
            ELSE stable_random({indices: vector_indices(features)}, {seed: 42}) END AS draw
FROM (SELECT nullif(nullif(lower(trim(log.IDENTIFIER($label)::VARCHAR)), ''), 'nan') = $click AS clicked,
             log.IDENTIFIER($order) AS moment, log.IDENTIFIER($id) AS id,
             auto_features(recipe.encoder, log.*) AS features
      FROM log, recipe)
WHERE clicked IS NOT NULL;

-- But where most rows have many equals, as in a log of a few columns, each gets a random number of its own.
SET $rows_differ = (SELECT count(DISTINCT draw) > 0.1 * count(*) FROM encoded);
CREATE VIEW drawn AS
SELECT * FROM encoded WHERE $rows_differ
UNION ALL
SELECT clicked, moment, features,
       stable_random(draw, clicked, {copy: row_number() OVER (PARTITION BY draw, clicked ORDER BY vector_values(features))})
FROM encoded WHERE NOT $rows_differ;

-- Rows of the same time stay together too.
CREATE TABLE cutoff AS
SELECT coalesce(min(moment) FILTER (WHERE earlier >= (1 - $test_share) * total), max(moment)) AS first_test_moment
FROM (SELECT moment, sum(count(*)) OVER (ORDER BY moment) - count(*) AS earlier, sum(count(*)) OVER () AS total
      FROM encoded WHERE $time <> '' AND moment IS NOT NULL GROUP BY moment);

CREATE VIEW split AS
SELECT clicked, features, draw,
       CASE WHEN $time = '' THEN draw >= 1 - $test_share ELSE moment IS NOT NULL AND moment >= first_test_moment END AS is_test
FROM drawn, cutoff;
ASSERT (SELECT count(DISTINCT clicked) FILTER (WHERE NOT is_test) = 2 AND bool_or(is_test) FROM split)
  AS 'the split leaves no test rows, or training rows of one class; the log needs more rows'
     || CASE WHEN $time = '' THEN '' ELSE ', and more values of ' || $time END;

-- On a large log the solver stops a little sooner, where more passes would change no figure below.
SET $is_large = (SELECT count(*) >= 1000000 FROM encoded);
SET $tol = CASE WHEN $is_large THEN 2e-5 END;

-- The penalty is chosen on held-out training rows. The baseline predicts the training click rate for everyone.
CREATE TABLE tested AS
SELECT logreg_train(features, clicked, {tol: $tol}) AS model, avg(clicked::DOUBLE) AS click_rate
FROM split WHERE NOT is_test;

-- Whether to train again on all the rows. A large log gains little from its random test rows.
SET $refit = $time <> '' OR NOT $is_large;
CREATE TABLE ctr AS
SELECT model FROM tested WHERE NOT $refit
UNION ALL
SELECT logreg_train(features, clicked, {tol: $tol}) FROM encoded WHERE $refit HAVING $refit;

-- The columns that matter most: the standard deviation of each one's contribution to the log odds.
CREATE TABLE explained AS
SELECT row_number() OVER () AS row, contributions(model, features) AS parts
FROM (SELECT features FROM drawn ORDER BY draw LIMIT 2000), ctr;

SELECT name AS column_name, round(sqrt(greatest(sum(part * part) / rows - power(sum(part) / rows, 2), 0)), 4) AS effect
FROM (SELECT split_part(part['name'], '=', 1) AS name, sum(part['contribution']) AS part
      FROM (SELECT row, unnest(parts) AS part FROM explained)
      WHERE part['name'] NOT IN ('(baseline)', '(others)') GROUP BY row, 1),
     (SELECT count(*) AS rows FROM explained)
GROUP BY name, rows ORDER BY effect DESC, name LIMIT 10;

CREATE TABLE measured AS
SELECT count(*) AS test_rows,
       round(auc(clicked, p), 4) AS auc,
       round(auc(clicked, click_rate), 4) AS baseline_auc,
       round(log_loss(clicked, p), 4) AS log_loss,
       round(log_loss(clicked, click_rate), 4) AS baseline_log_loss
FROM (SELECT clicked, click_rate, predict(model, features) AS p FROM split, tested WHERE is_test);
SELECT * FROM measured;

COPY (SELECT model, nullif($positive, '')::VARCHAR AS positive FROM ctr) TO $model;
