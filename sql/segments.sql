-- Segments of customers, or of any rows, by k-means: how many there are, and what sets each apart.
--
--   ctrsql -f segments.sql --var input=PATH --report segments.html
--
-- The segments come from the numeric columns, as z-scores, and the text columns help to describe them. The output
-- is the input with a column `segment`. The model takes raw rows: predict_cluster(model, t.*).
-- The default is a small synthetic sample.
SET $input = 'data/customers.csv';
SET $model = 'models/segments.parquet';
SET $output = 'segments.parquet';
-- The numeric columns to use, as in 'visits,spend'. By default they are all that vary, other than ids.
SET $columns = '';
-- Columns to leave out, such as a label.
SET $exclude = '';
-- How many segments. With 0 it is the number from 2 to max_k with the best silhouette.
SET $k = 0;
SET $max_k = 8;
SET $method = 'lloyd';
ASSERT ($k = 0 OR $k >= 2) AND $max_k BETWEEN 2 AND 100 AS 'k must be 0 or at least 2, and max_k from 2 to 100';

-- A column of the input with the output's name is replaced.
CREATE VIEW source AS SELECT * EXCLUDE (segment) FROM (SELECT * FROM $input UNION ALL BY NAME SELECT NULL AS segment WHERE false);
CREATE TABLE summary AS SELECT * FROM profile(source);
CREATE MACRO listed(names) AS TABLE
SELECT lower(trim(name)) AS name FROM (SELECT unnest(string_to_array(names, ',')) AS name) WHERE trim(name) <> '';

SET $unknown = (SELECT min(name) FROM listed($columns || ',' || $exclude) WHERE name NOT IN (SELECT lower(name) FROM summary));
ASSERT $unknown IS NULL AS 'the input has no column ' || $unknown;
SET $unfit = (SELECT min(name) FROM summary WHERE mean IS NULL AND lower(name) IN (SELECT name FROM listed($columns)));
ASSERT $unfit IS NULL AS 'the column ' || $unfit || ' holds no numbers; leave it out of columns';

CREATE TABLE roles AS
SELECT name,
       CASE WHEN lower(name) IN (SELECT name FROM listed($exclude)) THEN 'excluded'
            WHEN lower(name) IN (SELECT name FROM listed($columns)) THEN 'used'
            WHEN levels < 2 THEN 'constant'
            WHEN name ~ '(^|[_ ])(id|ID|Id)$|[a-z](Id|ID)$' OR (levels = rows AND rows > 20 AND max - min = rows - 1) THEN 'an id'
            WHEN mean IS NOT NULL AND $columns = '' THEN 'used'
            WHEN mean IS NULL AND levels <= least(50, rows / 5) AND min_text IS NOT NULL THEN 'describes'
            ELSE 'not used' END AS role
FROM summary;
SELECT * FROM roles;
SET $numbers = (SELECT array_agg(name ORDER BY name) FROM roles WHERE role = 'used');
ASSERT $numbers IS NOT NULL AS 'the input has no numeric column that varies; segments.sql needs at least one';

-- A missing number becomes its column's mean. Z-scores give each column the same say.
CREATE MACRO numbers() AS vector(source.*, {include: $numbers, nulls: 'missing'});
CREATE TABLE filling AS SELECT impute_fit(numbers()) AS imputer FROM source;
CREATE TABLE scaling AS SELECT scale_fit(impute(imputer, numbers())) AS scaler FROM source, filling;
CREATE TABLE encoded AS SELECT scale(scaler, impute(imputer, numbers())) AS features FROM source, filling, scaling;

-- Each number of segments is tried on a sample of about 20,000 rows.
SET $share = (SELECT 20000.0 / max(rows) FROM summary);
CREATE TABLE sample AS
SELECT features
FROM (SELECT features, point, row_number() OVER (PARTITION BY point) AS copy
      FROM (SELECT features, stable_random({point: vector_to_array(features)::VARCHAR}) AS point FROM encoded))
WHERE stable_random(point, copy) < $share;
SET $distinct = (SELECT count(DISTINCT vector_to_array(features)::VARCHAR) FROM sample);
ASSERT $distinct >= 2 AS 'nearly all the rows are the same, so there are no segments to find';

CREATE TABLE trials AS
SELECT value AS k, kmeans_train(features, {k: value, method: $method}) AS model
FROM sample, range(1, least($max_k, $distinct) + 1) GROUP BY value;
CREATE TABLE scores AS
SELECT k, silhouette(features, predict_cluster(model, features)) AS silhouette FROM sample, trials WHERE k > 1 GROUP BY k;

-- Past the elbow, another segment lowers the loss little.
SELECT plot(k, model['loss'] / model['rows'], {title: 'The elbow', y_label: 'mean squared distance from the center'}) AS elbow
FROM trials;

-- Near 1 the segments stand well apart, and near 0 they overlap.
SELECT plot(k, silhouette, {title: 'Silhouette'}) AS silhouettes FROM scores;

SET $chosen = (SELECT CASE WHEN $k > 0 THEN $k ELSE k END FROM scores ORDER BY silhouette DESC, scores.k LIMIT 1);
CREATE TABLE trained AS SELECT kmeans_train(features, {k: $chosen, method: $method}) AS model FROM encoded;
CREATE TABLE segments AS SELECT pipeline(model, imputer, scaler) AS model FROM trained, filling, scaling;
SELECT $chosen AS k, round(silhouette(features, predict_cluster(model, features)), 4) AS silhouette FROM sample, trained;

-- Each segment's size, and the columns in which it is farthest from the mean, in standard deviations.
CREATE TABLE centers AS SELECT cluster AS segment, size, name, value AS z_score FROM cluster_centers(segments);
SELECT segment, size::BIGINT AS rows, round(size / (SELECT max(rows) FROM summary), 4) AS share,
       string_agg(name || CASE WHEN z_score < 0 THEN ' ' ELSE ' +' END || round(z_score, 1), ', ' ORDER BY rank) AS stands_out
FROM (SELECT *, row_number() OVER (PARTITION BY segment ORDER BY abs(z_score) DESC, name) AS rank FROM centers)
WHERE rank <= 3 GROUP BY segment, size ORDER BY segment;

-- The 20 columns that differ most between segments: their z-scores, and their means in their own units.
CREATE TABLE shown AS
SELECT * FROM centers
WHERE name IN (SELECT name FROM centers GROUP BY name ORDER BY sum(size * z_score * z_score) DESC, name LIMIT 20);
SELECT plot(segment, name, z_score, {kind: 'heatmap', title: 'The centers, as z-scores', y_label: 'column'}) AS centers FROM shown;

SELECT segment, name, round(mean + z_score * stddev * sqrt((rows - missing - 1.0) / (rows - 1)), 4) AS mean,
       round(mean, 4) AS overall_mean
FROM shown JOIN summary USING (name) ORDER BY segment, name;

-- The levels of text columns that a segment has far more often than the others do.
CREATE TABLE assigned AS SELECT predict_cluster(segments.model, source.*) AS segment, source.* FROM source, segments;
SET $texts = (SELECT array_agg(name) FROM (SELECT name FROM roles WHERE role = 'describes' UNION ALL SELECT 'segment'));
CREATE TABLE leveling AS SELECT one_hot_fit(*, {include: $texts}) AS encoder FROM assigned;
CREATE TABLE counts AS
SELECT segment, index, count(*) AS rows
FROM (SELECT segment, unnest(vector_indices(one_hot(leveling.encoder, assigned.*))) AS index FROM assigned, leveling)
GROUP BY segment, index;

SELECT segment, level, round(share, 3) AS share, round(overall_share, 3) AS overall_share
FROM (SELECT segment, name || '=' || value AS level, rows / size AS share,
             count::DOUBLE / (SELECT max(rows) FROM summary) AS overall_share
      FROM counts JOIN vocabulary(leveling) USING (index) JOIN (SELECT DISTINCT segment, size FROM centers) USING (segment)
      WHERE name <> 'segment')
WHERE share - overall_share >= 0.05
QUALIFY row_number() OVER (PARTITION BY segment ORDER BY share - overall_share DESC, level) <= 3
ORDER BY segment, share - overall_share DESC, level;

COPY segments TO $model;
COPY assigned TO $output;
