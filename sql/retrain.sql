-- The daily step: continue from the current model on a new log, compare the two on the newest
-- rows, check drift, keep the better model, and record the run.
--
--   ctrsql -f retrain.sql --var input=TODAY --var previous=YESTERDAY
--
-- The logs have either shape that train.sql takes. With no model yet, it trains the first one.
-- The defaults are small synthetic samples.
SET $input = 'data/avazu_next_day.csv';
-- What the newest rows are compared with for drift; unless it is given, the whole of $input.
SET $previous = CASE WHEN $input = 'data/avazu_next_day.csv' THEN 'data/avazu_sample.csv' ELSE $input END;
SET $model = 'models/current.parquet';
-- The run log: a folder with one row in a Parquet file for each run. Read it with FROM 'models/runs'.
SET $runs = 'models/runs';
SET $newest_share = 0.2;
ASSERT $newest_share > 0 AND $newest_share < 1 AS 'newest_share must be between 0 and 1';

-- On the first day the sample model lends its type to an empty table, so the current model is NULL.
SET $has_model = file_exists($model);
SET $model_file = CASE WHEN $has_model THEN $model ELSE 'data/avazu_sample_model.parquet' END;
CREATE TABLE old AS SELECT (SELECT model FROM read_parquet($model_file) WHERE $has_model) AS old_model;

-- The feature recipe of train.sql.
CREATE MACRO features(columns) AS hash_features(columns, {exclude: ['id', 'click', 'hour'], numbers: 'category'});

-- The union adds no row, only the columns that a log may lack.
SET $has_header = (SELECT bool_and(header) FROM sniff_csv($input));
CREATE MACRO read_log(path, is_numbered) AS TABLE
SELECT * FROM read_csv(path, {filename: is_numbered, row_number: is_numbered,
                              names: CASE WHEN NOT $has_header THEN ['click', 'I1..I13', 'C1..C26'] END})
UNION ALL BY NAME SELECT NULL AS id, NULL AS hour WHERE false;

-- The newest rows are the last by hour, and then by their place in the log. The numbers in the files'
-- names are padded, to put day_9 before day_10.
CREATE TABLE files AS
SELECT filename AS file_name,
       regexp_replace(regexp_replace(filename, '(\d+)', repeat('0', 19) || '\1', 'g'), '0*(\d{20})', '\1', 'g') AS padded_name
FROM sniff_csv($input);

CREATE TABLE today AS
SELECT log.* EXCLUDE (filename, row_number), row_number() OVER (ORDER BY hour, padded_name, filename, row_number) AS place
FROM files JOIN read_log($input, true) AS log ON filename = file_name;

SET $last_earlier = (SELECT floor(count(*) * (1 - $newest_share)) FROM today);
CREATE VIEW earlier AS SELECT * EXCLUDE (place) FROM today WHERE place <= $last_earlier;
CREATE VIEW newest AS SELECT * EXCLUDE (place) FROM today WHERE place > $last_earlier;

-- The online solver builds on what the old model knows. The batch solver would end at the optimum of
-- today's rows alone, wherever it started, so it only makes the first model.
SET $solver = CASE WHEN $has_model THEN 'online' ELSE 'batch' END;
CREATE TABLE new AS
SELECT logreg_train(features(earlier.*), click, {solver: $solver, start_from: old_model}) AS new_model
FROM earlier, old;
ASSERT (SELECT new_model IS NOT NULL FROM new) AS $input || ' has too few labelled rows to train on';

CREATE TABLE compared AS
SELECT count(*) AS test_rows,
       log_loss(click, old_p) AS old_log_loss, log_loss(click, new_p) AS new_log_loss,
       auc(click, old_p) AS old_auc, auc(click, new_p) AS new_auc
FROM (SELECT click, logreg_predict(old_model, features) AS old_p, logreg_predict(new_model, features) AS new_p
      FROM (SELECT click, features(*) AS features FROM newest), old, new);

-- A PSI above 0.25 is commonly read as a large shift. Drift is reported; the log loss decides.
-- Rare levels are pooled, since by chance alone they would raise the PSI of a small log.
CREATE VIEW expected AS SELECT * FROM read_log($previous, false);
CREATE TABLE drifted AS
SELECT name, psi, unseen_share
FROM drift(expected, newest, {exclude: ['id', 'hour'], numbers: 'category', max_levels: 10});

SELECT name, round(psi, 4) AS psi, round(unseen_share, 4) AS unseen_share, psi > 0.25 AS has_shifted
FROM drifted ORDER BY psi DESC NULLS LAST, name LIMIT 5;

CREATE TABLE run AS
SELECT now() AS time, $input AS input, new_model.options AS options, new_model.rows AS training_rows, compared.*,
       (SELECT max(psi) FROM drifted) AS max_psi,
       CASE WHEN old_model IS NULL OR new_log_loss < old_log_loss THEN 'new' ELSE 'old' END AS kept,
       CASE WHEN old_model IS NULL OR new_log_loss < old_log_loss THEN new_model ELSE old_model END AS model
FROM compared, old, new;

-- Each row holds the model that was kept, so any day's can be brought back.
SET $run_file = (SELECT $runs || '/' || to_char(time, '%Y%m%dT%H%M%S%6fZ') || '.parquet' FROM run);
COPY run TO $run_file;
COPY (SELECT model FROM run) TO $model;

SELECT kept, training_rows, test_rows,
       round(old_log_loss, 4) AS old_log_loss, round(new_log_loss, 4) AS new_log_loss,
       round(old_auc, 4) AS old_auc, round(new_auc, 4) AS new_auc, round(max_psi, 4) AS max_psi
FROM run;
