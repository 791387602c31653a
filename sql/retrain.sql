-- The daily step: continue from the current model on a new log, compare the two on the newest
-- rows, check drift, keep the better model, and record the run.
--
--   ctrsql -f retrain.sql --var input=TODAY --var previous=YESTERDAY
--
-- The logs have the columns that the model was trained on. With no model yet, it trains the first
-- one, and takes label, positive and roles as train.sql does. The defaults are small synthetic samples.
SET $input = 'data/avazu_next_day.csv';
-- What the newest rows are compared with for drift; unless it is given, the whole of $input.
SET $previous = CASE WHEN $input = 'data/avazu_next_day.csv' THEN 'data/avazu_sample.csv' ELSE $input END;
SET $model = 'models/current.parquet';
-- The run log: a folder with one row in a Parquet file for each run. Read it with FROM 'models/runs'.
SET $runs = 'models/runs';
SET $roles = '';
SET $newest_share = 0.2;
ASSERT $newest_share > 0 AND $newest_share < 1 AS 'newest_share must be between 0 and 1';

-- On the first day the sample model lends its type to an empty table, so the current model is NULL.
-- The union adds no row, only a column that the file may lack.
SET $has_model = file_exists($model);
SET $model_file = CASE WHEN $has_model THEN $model ELSE 'data/avazu_sample_model.parquet' END;
CREATE TABLE saved AS
SELECT * FROM read_parquet($model_file) WHERE $has_model UNION ALL BY NAME SELECT NULL::VARCHAR AS positive WHERE false;
CREATE TABLE old AS SELECT (SELECT model FROM saved) AS old_model;
SET $positive = coalesce((SELECT positive FROM saved), '');
SET $label = coalesce((SELECT name FROM column_roles(old) WHERE role = 'label' LIMIT 1), '');

-- A log of 40 columns and no header gets the names of Criteo's.
CREATE VIEW unnamed AS SELECT * FROM $input;
CREATE TABLE header AS SELECT lower(column_name) AS name FROM information_schema.columns WHERE table_name = 'unnamed';
SET $names = (SELECT CASE WHEN count(*) = 40 AND bool_and(name LIKE 'column\_%') AND $label NOT ILIKE 'column\_%'
                          THEN 'click,I1..I13,C1..C26' END FROM header);
SET $label = (SELECT CASE WHEN $label <> '' THEN $label
                          WHEN $names IS NOT NULL OR bool_or(name = 'click') THEN 'click'
                          WHEN bool_or(name = 'label') THEN 'label'
                          WHEN bool_and(name LIKE 'column\_%') THEN 'column_1'
                          ELSE 'click' END FROM header);
SET $adds_row = (SELECT NOT bool_or(name = 'row_number') FROM header);
SET $adds_file = (SELECT NOT bool_or(name = 'filename') FROM header);
CREATE MACRO label_text(label) AS nullif(nullif(lower(trim(label::VARCHAR)), ''), 'nan');
CREATE TABLE labelled AS
SELECT * FROM read_file($input, {names: $names, row_number: $adds_row, filename: $adds_file})
WHERE label_text(IDENTIFIER($label)) IS NOT NULL;

-- The newest rows are the last by time, and then by their position in the log. The time is by default the
-- column hour, or else the model's first time. Numbers in file names are padded, to put day_9 before day_10.
SET $time = coalesce((SELECT name FROM header WHERE name = 'hour'),
                     (SELECT name FROM column_roles(old) WHERE role = 'time' AND lower(name) IN (SELECT name FROM header) LIMIT 1),
                     '');
SET $order = CASE WHEN $time = '' THEN 'padded_name' ELSE $time END;
CREATE TABLE files AS
SELECT filename AS file_name,
       regexp_replace(regexp_replace(filename::VARCHAR, '(\d+)', repeat('0', 19) || '\1', 'g'), '0*(\d{20})', '\1', 'g') AS padded_name
FROM (SELECT DISTINCT filename FROM labelled);

CREATE TABLE today AS
SELECT log.*,
       row_number() OVER (ORDER BY IDENTIFIER($order) NULLS FIRST, padded_name, filename, log.row_number) AS position_in_time
FROM files JOIN labelled AS log ON log.filename IS NOT DISTINCT FROM files.file_name;
DROP TABLE labelled;

SET $last_earlier = (SELECT floor(count(*) * (1 - $newest_share)) FROM today);
CREATE VIEW earlier AS SELECT * EXCLUDE (position_in_time) FROM today WHERE position_in_time <= $last_earlier;
CREATE VIEW newest AS SELECT * EXCLUDE (position_in_time) FROM today WHERE position_in_time > $last_earlier;
ASSERT $last_earlier > 1 AS $input || ' has too few labelled rows to train on';

SET $click = (SELECT positive_label(IDENTIFIER($label), {positive: nullif($positive, '')}) FROM today);
CREATE MACRO clicked(label) AS label_text(label) = $click;

-- The new model keeps the old one's features, and the online solver builds on its weights. The batch solver
-- would end at the optimum of today's rows alone, wherever it started, so it only makes the first model.
SET $added = nullif(concat_ws(',', CASE WHEN $adds_row THEN 'row_number' END, CASE WHEN $adds_file THEN 'filename' END), '');
CREATE TABLE recipe AS
SELECT auto_features_fit(*, {label: $label, roles: $roles, exclude: string_to_array($added, ',')}) AS encoder
FROM earlier WHERE NOT $has_model;
SET $solver = CASE WHEN $has_model THEN 'online' ELSE 'batch' END;
SET $kind = coalesce((SELECT old_model.kind FROM old), 'logreg');
ASSERT $kind IN ('logreg', 'fm', 'ffm', 'deepfm', 'dcn') AS $model || ' is of kind ' || $kind || ', which cannot be continued; train it anew';
CREATE VIEW examples AS
SELECT CASE WHEN $has_model THEN model_features(old.old_model, earlier.*) ELSE auto_features(recipe.encoder, earlier.*) END AS features,
       clicked(earlier.IDENTIFIER($label)) AS click
FROM earlier, old, recipe;

-- Only the old model's own trainer gets any rows. The others give NULL.
CREATE TABLE new AS
SELECT * FROM (
  SELECT logreg_train(features, click, {solver: $solver, start_from: old_model}) AS new_model FROM examples, old WHERE $kind = 'logreg'
  UNION ALL SELECT fm_train(features, click, {start_from: old_model}) FROM examples, old WHERE $kind = 'fm'
  UNION ALL SELECT ffm_train(features, click, {start_from: old_model}) FROM examples, old WHERE $kind = 'ffm'
  UNION ALL SELECT deepfm_train(features, click, {start_from: old_model}) FROM examples, old WHERE $kind = 'deepfm'
  UNION ALL SELECT dcn_train(features, click, {start_from: old_model}) FROM examples, old WHERE $kind = 'dcn')
WHERE new_model IS NOT NULL;
ASSERT (SELECT count(*) = 1 FROM new) AS $input || ' has too few labelled rows to train on';

CREATE TABLE compared AS
SELECT count(*) AS test_rows,
       log_loss(click, old_p) AS old_log_loss, log_loss(click, new_p) AS new_log_loss,
       auc(click, old_p) AS old_auc, auc(click, new_p) AS new_auc
FROM (SELECT clicked(newest.IDENTIFIER($label)) AS click,
             predict(old.old_model, newest.*) AS old_p, predict(new.new_model, newest.*) AS new_p
      FROM newest, old, new);

-- A PSI above 0.25 is commonly read as a large shift. Drift is reported; the log loss decides.
-- Rare levels are pooled, since by chance alone they would raise the PSI of a small log.
-- A column is compared if it is text on both days or on neither. The constant keeps each list from being empty.
CREATE VIEW expected AS SELECT *, 0 AS constant_zero FROM read_file($previous, {names: $names});
CREATE VIEW actual AS SELECT *, 0 AS constant_zero FROM newest;
CREATE TABLE compared_columns AS
SELECT name, role FROM (SELECT name, role FROM column_roles(new) UNION SELECT $label, 'category')
WHERE lower(name) IN (SELECT lower(column_name) FROM information_schema.columns WHERE table_name IN ('expected', 'actual')
                      GROUP BY 1 HAVING count(*) = 2 AND count(DISTINCT data_type LIKE '%Utf8%') = 1)
UNION ALL VALUES ('constant_zero', 'category'), ('constant_zero', 'number');
SET $categories = (SELECT string_agg(name, chr(31)) FROM compared_columns WHERE role = 'category');
SET $numbers = (SELECT string_agg(name, chr(31)) FROM compared_columns WHERE role = 'number');
CREATE TABLE drifted AS
SELECT name, psi, unseen_share
FROM (SELECT * FROM drift(expected, actual, {include: string_to_array($categories, chr(31)), numbers: 'category', max_levels: 10})
      UNION ALL
      SELECT * FROM drift(expected, actual, {include: string_to_array($numbers, chr(31))}))
WHERE name <> 'constant_zero';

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
COPY (SELECT model, nullif($positive, '')::VARCHAR AS positive FROM run) TO $model;

SELECT kept, training_rows, test_rows,
       round(old_log_loss, 4) AS old_log_loss, round(new_log_loss, 4) AS new_log_loss,
       round(old_auc, 4) AS old_auc, round(new_auc, 4) AS new_auc, round(max_psi, 4) AS max_psi
FROM run;
