-- Scores a log with a saved model, and writes id and probability. The rows stream, so the log may
-- be larger than memory.
--
--   ctrsql -f score.sql --var input=PATH --var output=scores.parquet
--
-- The log has the columns that the model uses, in any order and any format. A log with no id gets
-- each row's number from 1, after its file's name if the input is a folder or a glob. With several
-- threads the scores come in no fixed order. The default is a small synthetic sample.
SET $input = 'data/avazu_next_day.csv';
SET $output = 'scores.csv';
-- Until train.sql has saved a model, the sample, and only the sample, is scored with the sample model.
SET $model = CASE WHEN $input = 'data/avazu_next_day.csv' AND NOT file_exists('models')
                  THEN 'data/avazu_sample_model.parquet' ELSE 'models/current.parquet' END;

CREATE TABLE m AS SELECT model FROM read_parquet($model);
ASSERT (SELECT count(*) = 1 AND count(model) = 1 FROM m) AS $model || ' must hold exactly one model';

CREATE VIEW unnamed AS SELECT * FROM $input;
CREATE TABLE header AS SELECT lower(column_name) AS name FROM information_schema.columns WHERE table_name = 'unnamed';
SET $width = (SELECT count(*) FROM header);
SET $has_header = (SELECT NOT bool_and(name LIKE 'column\_%') FROM header);

-- With no header, the columns are those of the training log in its order, with or without the label.
CREATE TABLE roles AS SELECT name, role, row_number() OVER () AS position FROM column_roles(m);
SET $names = (SELECT CASE WHEN $has_header THEN NULL
                          WHEN bool_or(name = 'C26') AND $width = 39 THEN 'I1..I13,C1..C26'
                          WHEN bool_or(name = 'C26') AND $width = 40 THEN 'click,I1..I13,C1..C26'
                          WHEN bool_and(name LIKE 'column\_%') AND bool_or(role = 'label') AND $width = count(*) - 1
                          THEN string_agg(name, ',' ORDER BY position) FILTER (WHERE role <> 'label') END
              FROM roles);
ASSERT $has_header OR $names IS NOT NULL OR (SELECT $width = count(*) OR NOT bool_or(role = 'label') FROM roles)
  AS $input || ' has no header, and its ' || $width || ' columns are not those of the training log';

-- The column that identifies a row.
SET $id = 'id';
SET $has_id = (SELECT bool_or(name = lower($id)) FROM header);
ASSERT $has_id OR $id = 'id' AS $input || ' has no column ' || $id;
SET $adds_row = (SELECT NOT ($has_id OR bool_or(name = 'row_number')) FROM header);
SET $adds_file = (SELECT NOT ($has_id OR bool_or(name = 'filename')) FROM header);
CREATE VIEW log AS SELECT * FROM read_file($input, {names: $names, row_number: $adds_row, filename: $adds_file});
SET $file = CASE WHEN $has_id THEN $id ELSE 'filename' END;
SET $row = CASE WHEN $has_id THEN $id ELSE 'row_number' END;
SET $is_one_file = (SELECT bool_and(file = $input) FROM (SELECT IDENTIFIER($file)::VARCHAR AS file FROM log WHERE NOT $has_id LIMIT 1));
SET $key = CASE WHEN NOT $adds_file OR $is_one_file THEN 'row' ELSE 'file_and_row' END;

COPY (SELECT IDENTIFIER($key) AS id, probability
      FROM (SELECT log.IDENTIFIER($row) AS row,
                   log.IDENTIFIER($file)::VARCHAR || ':' || log.IDENTIFIER($row)::VARCHAR AS file_and_row,
                   predict((SELECT model FROM m), log.*) AS probability
            FROM log)) TO $output;

SELECT $input AS scored, $model AS model, $output AS written;
