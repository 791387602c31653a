-- Scores a log with a saved model, and writes id and probability. The rows stream, so the log may
-- be larger than memory.
--
--   ctrsql -f score.sql --var input=PATH --var output=scores.parquet
--
-- The log has the shape that the model was trained on, with or without the click. A log with no
-- id gets each row's number in its file, from 1. With several threads the scores come in no fixed
-- order. The default is a small synthetic sample.
SET $input = 'data/avazu_next_day.csv';
SET $output = 'scores.csv';
-- Until train.sql has saved a model, the sample, and only the sample, is scored with the sample model.
SET $model = CASE WHEN $input = 'data/avazu_next_day.csv' AND NOT file_exists('models')
                  THEN 'data/avazu_sample_model.parquet' ELSE 'models/current.parquet' END;

CREATE TABLE m AS SELECT model FROM read_parquet($model);
ASSERT (SELECT count(*) = 1 AND count(model) = 1 FROM m) AS $model || ' must hold exactly one model';

-- The feature recipe of train.sql.
CREATE MACRO features(columns) AS hash_features(columns, {exclude: ['id', 'click', 'hour'], numbers: 'category'});

CREATE TABLE shape AS SELECT header, names FROM sniff_csv($input);
SET $has_header = (SELECT bool_and(header) FROM shape);
SET $columns = (SELECT max(cardinality(names)) FROM shape);
SET $has_id = (SELECT count(*) > 0 FROM (SELECT unnest(names) AS name FROM shape) WHERE lower(name) = 'id');
ASSERT $has_id OR (SELECT count(*) FROM shape) = 1 AS 'with no id column, row numbers would repeat; score one file at a time';

-- The union adds no row, only the columns that a log may lack.
CREATE VIEW log AS
SELECT * FROM read_csv($input, {row_number: NOT $has_id,
                                names: CASE WHEN $has_header THEN NULL
                                            WHEN $columns = 39 THEN ['I1..I13', 'C1..C26']
                                            ELSE ['click', 'I1..I13', 'C1..C26'] END})
UNION ALL BY NAME SELECT NULL AS id, NULL AS click, NULL AS hour, NULL AS row_number WHERE false;

CREATE VIEW identified AS
SELECT CASE WHEN $has_id THEN id ELSE row_number END AS id, * EXCLUDE (id, row_number) FROM log;

COPY (SELECT id, logreg_predict((SELECT model FROM m), features(*)) AS probability FROM identified) TO $output;

SELECT $input AS scored, $model AS model, $output AS written;
