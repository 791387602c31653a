-- Serves a saved model over HTTP. `ctrsql serve MODEL` does that with no script; start from this one to
-- add joins or more columns to the answer. It runs once, and its last statement answers the requests.
--
--   ctrsql serve -f serve.sql
--   curl -d '{"site_id": "33d1a0b5", "banner_pos": 1}' http://127.0.0.1:8080/predict
--
-- After retrain.sql, send the server SIGHUP.

-- Until train.sql has made the folder models, the model of the synthetic sample is served.
SET $model = CASE WHEN file_exists('models') THEN 'models/current.parquet' ELSE 'data/avazu_sample_model.parquet' END;

CREATE TABLE m AS SELECT model FROM read_parquet($model);
ASSERT (SELECT count(*) = 1 AND count(model) = 1 FROM m) AS $model || ' must hold exactly one model';
SELECT $model AS model_file, model.rows AS training_rows FROM m;

-- The table request has the model's columns. A missing key is NULL, and other keys are ignored.
-- To choose the keys and their types yourself, create it here, as criteo_request.sql does.
SELECT predict(m.model, request.*) AS probability FROM request, m;
