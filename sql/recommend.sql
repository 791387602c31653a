-- Recommendations from ratings, or from events such as clicks and purchases, by alternating least squares.
--
--   ctrsql -f recommend.sql --var input=PATH --var user=COLUMN --var item=COLUMN --var rating=COLUMN
--
-- It measures a model on held-out pairs, trains again on all rows, and writes every user's best new items as rows
-- of `user`, `rank`, `item` and `score`. The default is a small synthetic sample.
SET $input = 'data/ratings.csv';
SET $model = 'models/recommender.parquet';
SET $output = 'recommendations.parquet';
-- The columns. By default they are found by their names. With no rating column, each row is one event.
SET $user = '';
SET $item = '';
SET $rating = '';
-- true if the rating counts events, and is no judgement of the item.
SET $implicit = false;
SET $rank = 10;
-- The items for each user.
SET $k = 10;
SET $test_share = 0.2;
ASSERT $test_share > 0 AND $test_share < 1 AS 'test_share must be between 0 and 1';

CREATE VIEW source AS SELECT * FROM $input;
CREATE MACRO column_like(given, pattern) AS
  (SELECT coalesce(nullif(given, ''), first_value(column_name ORDER BY ordinal_position))
   FROM information_schema.columns WHERE table_name = 'source' AND column_name ~* pattern);
SET $user_column = column_like($user, '^(user|customer|visitor|member|person)[_ ]?(id|name)?$');
SET $item_column = column_like($item, '^(item|product|movie|film|book|article|song|ad)[_ ]?(id|name)?$');
SET $rating_column = column_like($rating, '^(rating|stars|score)$');
ASSERT $user_column IS NOT NULL AND $item_column IS NOT NULL AS 'name the columns with --var user=COLUMN --var item=COLUMN';
SET $is_implicit = $implicit OR $rating_column IS NULL;
SET $value_column = coalesce($rating_column, $item_column);

-- A user's rows for one item stay on one side of the split.
CREATE TABLE log AS
SELECT *, stable_random(who, item, {seed: 42}) < $test_share AS is_test
FROM (SELECT IDENTIFIER($user_column) AS who, IDENTIFIER($item_column) AS own_item, IDENTIFIER($item_column)::VARCHAR AS item,
             CASE WHEN $rating_column IS NULL THEN 1 ELSE IDENTIFIER($value_column)::DOUBLE END AS rating
      FROM source)
WHERE who IS NOT NULL AND item IS NOT NULL AND NOT isnan(rating);
ASSERT (SELECT count(DISTINCT is_test) = 2 FROM log) AS 'there are too few rows with a user, an item and a rating';

SELECT $user_column AS user_column, $item_column AS item_column, $rating_column AS rating_column, $is_implicit AS implicit,
       count(*) AS rows, count(DISTINCT who) AS users, count(DISTINCT item) AS items
FROM log;

-- A few items have most of the rows. The model knows little of the others.
SELECT plot(rows, items, {kind: 'scatter', title: 'How often items occur', log_x: true, log_y: true, x_label: 'rows with the item'}) AS popularity
FROM (SELECT rows, count(*) AS items FROM (SELECT count(*) AS rows FROM log GROUP BY item) GROUP BY rows);

CREATE MACRO fit() AS als_train(who, item, rating, {rank: $rank, implicit: $is_implicit});
CREATE TABLE tested AS SELECT fit() AS model, avg(rating) AS mean_rating FROM log WHERE NOT is_test;
SELECT plot(iteration, loss, {title: 'Training loss'}) AS training FROM model_history(tested);

-- The test rows whose user and item had a training row.
CREATE TABLE test AS
SELECT * FROM (SELECT who, item, rating, mean_rating, als_predict(model, who, item) AS prediction FROM log, tested WHERE is_test)
WHERE prediction IS NOT NULL;

-- For ratings, the error beside that of the mean rating.
CREATE TABLE errors AS
SELECT 'als' AS method, count(*) AS test_rows, sqrt(avg(power(rating - prediction, 2))) AS rmse FROM test HAVING NOT $is_implicit
UNION ALL
SELECT 'the mean rating', count(*), sqrt(avg(power(rating - mean_rating, 2))) FROM test HAVING NOT $is_implicit;

-- For events, how many of a user's held-out items are among the k best, beside the most popular items.
CREATE TABLE wanted AS SELECT DISTINCT who, item FROM test WHERE $is_implicit AND rating > 0;
CREATE TABLE judged AS SELECT who, count(*) AS wanted FROM wanted GROUP BY who ORDER BY stable_random(who), who LIMIT 2000;
CREATE VIEW seen AS SELECT who, item FROM log WHERE NOT is_test AND rating > 0;
CREATE TABLE popular AS SELECT item, count(*) AS rows FROM seen GROUP BY item ORDER BY rows DESC, item LIMIT 1000;

CREATE MACRO best_items(users, models) AS TABLE
SELECT who, rank, best['item'] AS item, best['score'] AS score
FROM (SELECT who, unnest(list) AS best, unnest(range(1, cardinality(list)::BIGINT + 1)) AS rank
      FROM (SELECT who, recommend(model, who, {k: $k}) AS list FROM IDENTIFIER(users), IDENTIFIER(models)));

CREATE TABLE lists AS
SELECT 'als' AS method, who, item, rank FROM best_items('judged', 'tested')
UNION ALL
SELECT 'the most popular', who, item, row_number() OVER (PARTITION BY who ORDER BY rows DESC, item)::BIGINT AS rank
FROM (SELECT who, item, rows FROM judged, popular) LEFT ANTI JOIN seen USING (who, item) QUALIFY rank <= $k;

CREATE TABLE rankings AS
SELECT method, count(*) AS test_users, avg(hits / $k) AS precision, avg(hits / wanted) AS recall, avg(gain / ideal) AS ndcg
FROM (SELECT method, who, count(wanted.item)::DOUBLE AS hits, sum(CASE WHEN wanted.item IS NULL THEN 0 ELSE 1 / log2(rank + 1.0) END) AS gain
      FROM lists LEFT JOIN wanted USING (who, item) GROUP BY method, who)
JOIN judged USING (who)
JOIN (SELECT value AS places, sum(1 / log2(value + 1.0)) OVER (ORDER BY value) AS ideal FROM range(1, $k + 1)) ON places = least(wanted, $k)
GROUP BY method;

CREATE TABLE measured AS
SELECT method, 'rmse' AS metric, rmse AS value FROM errors
UNION ALL SELECT method, 'ndcg', ndcg FROM rankings
UNION ALL SELECT method, 'precision', precision FROM rankings
UNION ALL SELECT method, 'recall', recall FROM rankings;
SELECT metric, method, round(value, 4) AS value FROM measured ORDER BY metric, method;
SELECT plot(metric, value, method, {title: 'On held-out pairs'}) AS comparison FROM measured;

CREATE TABLE recommender AS SELECT fit() AS model FROM log;
CREATE TABLE users AS SELECT DISTINCT who FROM log;
-- recommend gives each item as text, and the join gives it back in its own type.
CREATE TABLE recommendations AS
SELECT who AS "user", rank, own_item AS item, score
FROM best_items('users', 'recommender') JOIN (SELECT DISTINCT item, own_item FROM log) USING (item);
SELECT "user", rank, item, round(score, 3) AS score FROM recommendations WHERE rank <= 3 ORDER BY "user", rank LIMIT 9;

COPY recommender TO $model;
COPY (SELECT * FROM recommendations ORDER BY "user", rank) TO $output;
