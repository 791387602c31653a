-- Serves a saved model over HTTP. The script runs once, and its last statement answers the requests.
--
--   ctrsql serve -f serve.sql
--   curl -d '{"site_id": "33d1a0b5", "banner_pos": 1}' http://127.0.0.1:8080/predict
--
-- For a model of a Criteo-shaped log:  ctrsql serve -f criteo_request.sql -f serve.sql
-- After retrain.sql, send the server SIGHUP.

-- Until train.sql has made the folder models, the model of the synthetic sample is served.
SET $model = CASE WHEN file_exists('models') THEN 'models/current.parquet' ELSE 'data/avazu_sample_model.parquet' END;

CREATE TABLE m AS SELECT model FROM read_parquet($model);
SELECT $model AS model_file, model.rows AS training_rows FROM m;

-- The feature recipe of train.sql.
CREATE MACRO features(columns) AS hash_features(columns, {exclude: ['id', 'click', 'hour'], numbers: 'category'});

-- The keys of a request: the columns of the log. A missing key is NULL. The recipe leaves out the
-- first three, so a row of the log can be sent as it is.
CREATE TABLE IF NOT EXISTS request (
  id VARCHAR, click BIGINT, hour BIGINT,
  C1 BIGINT, banner_pos BIGINT,
  site_id VARCHAR, site_domain VARCHAR, site_category VARCHAR,
  app_id VARCHAR, app_domain VARCHAR, app_category VARCHAR,
  device_id VARCHAR, device_ip VARCHAR, device_model VARCHAR, device_type BIGINT, device_conn_type BIGINT,
  C14 BIGINT, C15 BIGINT, C16 BIGINT, C17 BIGINT, C18 BIGINT, C19 BIGINT, C20 BIGINT, C21 BIGINT
);

SELECT logreg_predict(model, features(request.*)) AS probability FROM request, m;
