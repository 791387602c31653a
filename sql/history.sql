-- History features: what a user did before each impression, and whether that helps a model.
--
--   ctrsql -f history.sql --var input=PATH --var time=COLUMN --var user=COLUMN --var item=COLUMN --var output=PATH
--
-- A feature uses only rows from strictly earlier times, so rows of the same time do not see each other, and
-- no label reaches its own row or an earlier one. The output is the log with the features added, for train.sql.
-- Rows with no label yet get features too. The default is a small synthetic sample.
SET $input = 'data/impressions.csv';
SET $output = 'history.parquet';
SET $label = 'click';
-- The label's value for a click, unless that is 1, true or yes.
SET $positive = '';
SET $user = 'user_id';
SET $item = 'ad_id';
-- A timestamp, a date, or a number of seconds. For other text or digits give a pattern; the default reads Avazu's hour.
SET $time = 'time';
SET $time_format = CASE WHEN $time = 'hour' THEN 'yyMMddHH' ELSE '' END;
-- For a time that is a number: 1000 if it counts milliseconds.
SET $units_per_second = 1;
-- The seconds that pass before a label is known when scoring. Newer labels are not counted.
SET $label_delay = 0;
ASSERT $label_delay >= 0 AND $units_per_second > 0 AS 'label_delay must be 0 or more, and units_per_second above 0';

CREATE VIEW log AS SELECT * FROM $input;
SET $click = (SELECT positive_label(IDENTIFIER($label), {positive: nullif($positive, '')}) FROM log);

CREATE MACRO seconds_of(text) AS
  CASE WHEN $time_format <> '' THEN epoch(try_to_timestamp(text, nullif($time_format, '')))
       ELSE coalesce(try_cast(text AS DOUBLE) / $units_per_second, epoch(try_cast(text AS TIMESTAMP))) END;
SET $bad_time = (SELECT min(text) FROM (SELECT nullif(trim(IDENTIFIER($time)::VARCHAR), '') AS text FROM log)
                 WHERE NOT coalesce(abs(seconds_of(text)) < 1e11, false));
ASSERT $bad_time IS NULL
  AS $time || ' holds ' || $bad_time || ', which is not a time or a number of seconds; set time_format or units_per_second';

-- The time in whole microseconds, so that "1 PRECEDING" means any earlier time.
CREATE VIEW events AS
SELECT *, round(1e6 * seconds_of(trim(IDENTIFIER($time)::VARCHAR)))::BIGINT AS event_time,
       (nullif(nullif(lower(trim(IDENTIFIER($label)::VARCHAR)), ''), 'nan') = $click)::INT AS event_click,
       IDENTIFIER($user) AS event_user, IDENTIFIER($item) AS event_item
FROM log;
SET $known = greatest(1, round(1e6 * $label_delay))::BIGINT;

-- A row with no time, user or item has no history: such rows are not all one user.
CREATE MACRO given(key, feature) AS CASE WHEN key IS NOT NULL AND event_time IS NOT NULL THEN feature END;

CREATE VIEW history AS
SELECT * EXCLUDE (event_user, event_item),
       given(event_user, count(*) OVER user_before) AS user_impressions,
       given(event_user, count(*) OVER user_last_hour) AS user_impressions_last_hour,
       given(event_user, count(*) OVER user_last_day) AS user_impressions_last_day,
       given(event_user, (event_time - max(event_time) OVER user_before) / 1e6) AS user_seconds_since_impression,
       given(event_user, coalesce(sum(event_click) OVER user_known, 0)) AS user_clicks,
       given(event_user, avg(event_click) OVER user_known) AS user_click_rate,
       given(event_user, (event_time - max(CASE WHEN event_click = 1 THEN event_time END) OVER user_known) / 1e6) AS user_seconds_since_click,
       given(event_item, count(*) OVER item_before) AS item_impressions,
       given(event_item, avg(event_click) OVER item_known) AS item_click_rate,
       given(event_item, given(event_user, count(*) OVER pair_before)) AS user_item_impressions,
       given(event_item, given(event_user, coalesce(sum(event_click) OVER pair_known, 0))) AS user_item_clicks
FROM events
WINDOW user_before AS (PARTITION BY event_user ORDER BY event_time NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING),
       user_last_hour AS (PARTITION BY event_user ORDER BY event_time NULLS LAST RANGE BETWEEN 3600000000 PRECEDING AND 1 PRECEDING),
       user_last_day AS (PARTITION BY event_user ORDER BY event_time NULLS LAST RANGE BETWEEN 86400000000 PRECEDING AND 1 PRECEDING),
       user_known AS (PARTITION BY event_user ORDER BY event_time NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND $known PRECEDING),
       item_before AS (PARTITION BY event_item ORDER BY event_time NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING),
       item_known AS (PARTITION BY event_item ORDER BY event_time NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND $known PRECEDING),
       pair_before AS (PARTITION BY event_user, event_item ORDER BY event_time NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING),
       pair_known AS (PARTITION BY event_user, event_item ORDER BY event_time NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND $known PRECEDING);

CREATE TABLE featured AS SELECT * FROM history;
COPY (SELECT * EXCLUDE (event_time, event_click) FROM featured) TO $output;

-- Does the history help? Both models train on the first 80% of the labelled time span, and are tested on the rest.
SET $cutoff = (SELECT min(event_time) + 0.8 * (max(event_time) - min(event_time)) FROM featured WHERE event_click IS NOT NULL);
CREATE VIEW training AS SELECT * EXCLUDE (event_time, IDENTIFIER($label)) FROM featured WHERE event_time <= $cutoff;
CREATE VIEW test AS SELECT * FROM featured WHERE event_time > $cutoff AND event_click IS NOT NULL;
SET $added = (SELECT string_agg(column_name, ',') FROM information_schema.columns WHERE table_name = 'training'
              AND column_name <> 'event_click' AND column_name NOT IN (SELECT column_name FROM information_schema.columns WHERE table_name = 'log'));

CREATE TABLE recipes AS
SELECT auto_features_fit(*, {label: 'event_click'}) AS full_encoder,
       auto_features_fit(*, {label: 'event_click', exclude: string_to_array($added, ',')}) AS plain_encoder
FROM training;
CREATE TABLE models AS
SELECT gbdt_train(auto_features(full_encoder, training.*), event_click) AS full_model,
       gbdt_train(auto_features(plain_encoder, training.*), event_click) AS plain_model
FROM training, recipes;

SELECT count(*) AS test_rows,
       round(auc(event_click, plain_p), 4) AS auc_without_history,
       round(auc(event_click, full_p), 4) AS auc_with_history,
       round(auc_test(event_click, full_p, plain_p)['p_value'], 4) AS p_value
FROM (SELECT event_click, predict(full_model, test.*) AS full_p, predict(plain_model, test.*) AS plain_p FROM test, models);
