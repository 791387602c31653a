-- Each result must be the same on a cluster as on one machine.
CREATE TABLE clicks AS SELECT * FROM read_csv('data/avazu_sample.csv', {filename: true});
SELECT count(*) AS rows, count(DISTINCT site_id) AS sites, min(filename) AS file, median(C14) AS middle FROM clicks;
SELECT id FROM clicks LIMIT 3 OFFSET 2;
SELECT id, row_number FROM read_csv('data/avazu_sample.csv', {row_number: true}) ORDER BY id DESC LIMIT 3;
SELECT count(*) AS rows, sum(click) AS clicks FROM synthetic_clicks(70000, {seed: 3});
SELECT count(*) AS good_rows FROM read_csv('tests/cluster/ragged.csv', {on_error: 'skip'});
SELECT count(site) AS sites, sum(id) AS ids FROM read_orc(['tests/fixtures/formats/log_lz4_0.12.orc', 'tests/fixtures/formats/log_*0.11.orc']);
SELECT count(site) AS sites, sum(id) AS ids FROM (
  SELECT * FROM 'tests/fixtures/formats/log_*.avro' UNION ALL SELECT * FROM 'tests/fixtures/formats/log_*.feather'
);
SELECT max(vector_size(features)) AS size, sum(label) AS labels FROM (
  SELECT label, features FROM read_vw('data/examples/clicks.vw', {buckets: 64}) UNION ALL SELECT label, features FROM 'data/examples/clicks.ffm'
);

-- Ballista runs the branches of a union, and the sides of a join, in tasks of their own.
CREATE TABLE sites AS SELECT site_id, count(*) AS rows FROM clicks GROUP BY site_id HAVING count(*) > 20;
SELECT side, count(*) AS rows FROM (
  SELECT 'a' AS side FROM clicks UNION ALL SELECT 'b' FROM sites UNION ALL SELECT 'c' UNION ALL SELECT 'd' FROM sites, sites AS s
  UNION ALL SELECT 'e' FROM clicks JOIN sites USING (site_id) UNION ALL SELECT 'f' FROM range(7) UNION ALL SELECT * FROM (VALUES ('g'), ('g'))
  UNION ALL SELECT count(*)::VARCHAR FROM sites UNION ALL SELECT max(site_id) FROM sites
) GROUP BY side ORDER BY side;
SELECT count(*) AS rows, count(s.rows) AS matched FROM clicks LEFT JOIN sites AS s USING (site_id);
SELECT count(*) AS rows, count(id) AS matched FROM sites FULL JOIN (SELECT * FROM clicks WHERE click = 1 AND banner_pos = 1) USING (site_id);
SELECT count(*) AS rows, count(id) AS matched FROM sites LEFT JOIN clicks ON sites.rows > C14 / 100;
SELECT count(*) AS rows FROM sites WHERE EXISTS (SELECT 1 FROM clicks WHERE clicks.C14 / 100 < sites.rows);
SELECT count(*) AS rows FROM sites WHERE NOT EXISTS (SELECT 1 FROM clicks WHERE clicks.C14 / 10 < sites.rows);
SELECT count(*) AS rows FROM sites WHERE rows = 21 OR EXISTS (SELECT 1 FROM clicks WHERE clicks.site_id = sites.site_id AND C18 = 3);
SELECT site_id IS NULL AS is_alone, count(*) AS rows FROM sites FULL JOIN (SELECT C14 FROM clicks) ON rows > C14 / 100 GROUP BY 1 ORDER BY 1;
SELECT count(*) AS sites FROM (SELECT site_id FROM clicks EXCEPT SELECT site_id FROM sites UNION SELECT app_id FROM clicks);
SELECT C18, click, count(*) AS rows FROM clicks GROUP BY ROLLUP (C18, click) ORDER BY C18, click;
SELECT count(*) AS rows FROM (SELECT id FROM clicks WHERE click = 1 LIMIT 50);
SELECT sum(place) AS places FROM (SELECT row_number() OVER (PARTITION BY site_id ORDER BY id) AS place FROM clicks);
SELECT sum(total) AS totals FROM (SELECT sum(rows) OVER (ORDER BY rows) AS total FROM (
  (SELECT rows FROM (SELECT count(*) AS rows FROM range(3) GROUP BY value) ORDER BY rows LIMIT 9 OFFSET 1) UNION ALL SELECT rows FROM sites
));
CREATE TABLE tiny AS SELECT 21 AS rows;
SELECT count(*) AS rows, sum(b.rows) AS total FROM tiny LEFT JOIN tiny AS b USING (rows);
SELECT count(*) AS rare FROM clicks WHERE site_id NOT IN (SELECT site_id FROM sites);
SELECT sum(C14 - (SELECT min(C14) FROM clicks)) AS above, (SELECT max(rows) FROM sites WHERE rows < 0) AS nothing FROM clicks;
SELECT site_id, rank() OVER (ORDER BY rows DESC, site_id) AS place FROM sites ORDER BY place LIMIT 3;
SELECT sum(part) AS total FROM (SELECT unnest([rows, 1]) AS part FROM sites);

-- Tables change as they do in memory.
CREATE TABLE notes (n BIGINT NOT NULL, note VARCHAR DEFAULT 'none');
SELECT count(*) AS rows, max(n) AS most FROM notes;
INSERT INTO notes (n) VALUES (1), (2);
INSERT INTO notes SELECT rows, site_id FROM sites;
UPDATE notes SET note = 'even' WHERE n % 2 = 0;
DELETE FROM notes WHERE n > 60;
CREATE OR REPLACE TABLE notes AS SELECT * FROM notes WHERE n > 1;
SELECT n, note FROM notes ORDER BY n, note;

-- Fitted values and metrics merge their states across processes.
CREATE TABLE fitted AS
SELECT one_hot_fit(C1, C18) AS encoder, scale_fit(vector(C14, C17)) AS scaler, bins_fit(C14, {bins: 4}) AS edges,
       naive_bayes_train(hash_features(site_id, app_id), click) AS bayes
FROM clicks;
SELECT auc(click, predict(bayes, hash_features(site_id, app_id))) AS auc,
       binary_metrics(click, predict(bayes, hash_features(site_id, app_id))).f1 AS f1,
       sum(vector_indices(one_hot(encoder, C1, C18))[2]) AS indices, sum(bins(edges, C14)) AS bins,
       max(vector_values(scale(scaler, vector(C14, C17)))[1]) AS largest
FROM clicks, fitted;
SELECT name, levels FROM profile(sites) ORDER BY name;
SELECT count(label) AS labels, max(row_number) AS last_row
FROM read_file('data/criteo_sample.tsv', {names: 'label, I1..I13, C1..C26', row_number: true});

-- The roles are chosen from merged sketches, and a model makes its own features on a worker.
CREATE TABLE recipe AS SELECT auto_features_fit(*, {half: C14 / 2}, {label: 'click'}) AS encoder FROM clicks;
SELECT * FROM column_roles(recipe) ORDER BY name;
SELECT md5(encode(encoder.payload, 'hex')) AS digest FROM recipe;
SELECT C18, auto_features_fit(site_id, C14, click, {label: 'click'}).features AS features FROM clicks GROUP BY C18 ORDER BY C18;
SELECT sum(predict(bayes, clicks.*)) AS total, sum(contributions(bayes, clicks.*)[1]['contribution']) AS largest,
       sum(vector_indices(auto_features(recipe.encoder, clicks.*))[3]) AS indices, positive_label(click) AS positive
FROM clicks, fitted, recipe;

-- DataFusion's encoding of a plan drops parts of these windows.
CREATE TABLE steps AS SELECT value AS i, nullif(value % 3, 0) AS x FROM range(9);
SELECT lag(x) OVER (ORDER BY i) AS before, row_number() OVER (ORDER BY i DESC) AS from_end,
       nth_value(i, 2) OVER (ORDER BY i) AS second, lead(x, 2, -1) OVER (ORDER BY i) AS later,
       last_value(x IGNORE NULLS) OVER (ORDER BY i) AS latest, count(*) FILTER (WHERE x = 1) OVER (ORDER BY i) AS ones
FROM steps ORDER BY i;

-- Queries that the dialect rewrites.
SELECT * FROM steps FULL JOIN (SELECT i + 5 AS i FROM steps) AS later USING (i) ORDER BY i;
SELECT x FROM steps EXCEPT ALL SELECT i FROM steps ORDER BY x;
SELECT i FROM steps WHERE i NOT IN (SELECT x FROM steps) OR i = 7;
WITH s AS (SELECT i, random() AS r FROM steps) SELECT count(*) AS same FROM s a JOIN s b USING (i) WHERE a.r = b.r;
SELECT i, price FROM steps ASOF LEFT JOIN (SELECT i AS since, 10 * i AS price FROM steps WHERE x = 2) ON i >= since ORDER BY i;
SELECT count(*) AS n, sum(x) AS total FROM steps GROUP BY GROUPING SETS ((), ());
SELECT count(*) AS n FROM steps WHERE i > 100 GROUP BY GROUPING SETS (());
SELECT i, x IN (SELECT i FROM steps WHERE i > 1) AS is_in, (SELECT x FROM steps AS own WHERE own.i = steps.i + 1) AS next,
       bool_or(x = 1) OVER (ORDER BY i ROWS 1 PRECEDING) AS was_one, sum(DISTINCT x) OVER (ORDER BY i ROWS 3 PRECEDING) AS kinds
FROM steps ORDER BY i;

-- A partition key that is constant, or is already in order, before the rows are sent between workers.
SELECT i, rank() OVER (PARTITION BY x, i % 2 ORDER BY i) AS place FROM steps WHERE x = 1 ORDER BY i;
SELECT x, count(*) OVER (PARTITION BY x) AS n FROM (SELECT x FROM steps ORDER BY x OFFSET 2) ORDER BY x;

-- A plan too deep for one message.
SELECT count(*) AS n FROM steps AS s0
JOIN steps AS s1 ON s1.i = 8 - s0.i JOIN steps AS s2 ON s2.i = 8 - s1.i JOIN steps AS s3 ON s3.i = 8 - s2.i
JOIN steps AS s4 ON s4.i = 8 - s3.i JOIN steps AS s5 ON s5.i = 8 - s4.i JOIN steps AS s6 ON s6.i = 8 - s5.i
JOIN steps AS s7 ON s7.i = 8 - s6.i JOIN steps AS s8 ON s8.i = 8 - s7.i JOIN steps AS s9 ON s9.i = 8 - s8.i
JOIN steps AS s10 ON s10.i = 8 - s9.i JOIN steps AS s11 ON s11.i = 8 - s10.i JOIN steps AS s12 ON s12.i = 8 - s11.i
JOIN steps AS s13 ON s13.i = 8 - s12.i JOIN steps AS s14 ON s14.i = 8 - s13.i JOIN steps AS s15 ON s15.i = 8 - s14.i
JOIN steps AS s16 ON s16.i = 8 - s15.i JOIN steps AS s17 ON s17.i = 8 - s16.i JOIN steps AS s18 ON s18.i = 8 - s17.i
JOIN steps AS s19 ON s19.i = 8 - s18.i JOIN steps AS s20 ON s20.i = 8 - s19.i JOIN steps AS s21 ON s21.i = 8 - s20.i
JOIN steps AS s22 ON s22.i = 8 - s21.i JOIN steps AS s23 ON s23.i = 8 - s22.i JOIN steps AS s24 ON s24.i = 8 - s23.i;
