-- # Which columns to keep
--
-- Four methods vote on each column of a log: information value, the chi-square test, a logistic regression
-- with an L1 penalty, and boosted trees. Of columns that say the same thing, only the best is kept.
--
--   ctrsql -f select.sql --var input=PATH --var label=COLUMN --report select.html
--
-- The log is of any format, and label, positive and roles are as in train.sql. The default is a small
-- synthetic sample.
SET $input = 'data/offers.csv';
SET $label = '';
SET $positive = '';
SET $roles = '';
-- The votes that a column needs, of four.
SET $min_votes = 2;
-- A number is collinear if better ones explain it with a variance inflation factor above this.
SET $max_vif = 10;
-- A larger log is sampled at random, down to about this many rows.
SET $max_rows = 200000;

CREATE VIEW unnamed AS SELECT * FROM $input;
SET $label = (SELECT coalesce(min(column_name) FILTER (WHERE lower(column_name) IN ('click', 'label')),
                              min(column_name) FILTER (WHERE column_name = 'column_1'), 'click')
              FROM information_schema.columns WHERE table_name = 'unnamed');
CREATE TABLE recipe AS SELECT auto_features_fit(*, {label: $label, roles: $roles}) AS encoder FROM unnamed;
SET $click = (SELECT positive_label(IDENTIFIER($label), {positive: nullif($positive, '')}) FROM unnamed);

-- Constants, row ids and columns that give the label away are out before the vote.
CREATE TABLE roles AS SELECT * FROM column_roles(recipe) WHERE role <> 'label';
SET $share = (SELECT least(1, $max_rows::DOUBLE / encoder.rows) FROM recipe);

-- The constant gives `rank_features` a column even in a log of only vectors.
CREATE TABLE log AS
SELECT * REPLACE (lower(trim(IDENTIFIER($label)::VARCHAR)) = $click AS IDENTIFIER($label)), 0 AS _constant
FROM unnamed
WHERE lower(trim(IDENTIFIER($label)::VARCHAR)) NOT IN ('', 'nan') AND ($share = 1 OR random() < $share);

CREATE TABLE encoded AS SELECT log.IDENTIFIER($label) AS click, auto_features(recipe.encoder, log.*) AS features FROM log, recipe;

-- ## Each column alone
--
-- Many levels inflate the information value, so what chance would give is taken off it. Codes that are
-- written as numbers are counted as levels.
CREATE TABLE alone AS
SELECT name, chi_square, p_value, ranked.levels,
       greatest(information_value - degrees_of_freedom / (rows * rate * (1 - rate)), 0) AS information_value
FROM (SELECT *, false AS as_levels FROM rank_features(log, $label, {max_levels: 30})
      UNION ALL SELECT *, true FROM rank_features(log, $label, {max_levels: 30, numbers: 'category'})) AS ranked
JOIN roles USING (name),
     (SELECT count(*) AS rows, avg(click::DOUBLE) AS rate FROM encoded)
WHERE as_levels = (role = 'category');

-- ## All columns together
--
-- A column's share of a model is its part of the spread of the rows' contributions. The L1 penalty is about
-- the noise in the gradient of a common level.
SET $l1 = (SELECT 0.5 * stddev(click::DOUBLE) / sqrt(count(*)) FROM encoded);
CREATE TABLE models AS
SELECT 'l1' AS method, logreg_train(features, click, {l1: $l1, l2: $l1, scale: true, tol: 1e-7}) AS model FROM encoded
UNION ALL SELECT 'trees', gbdt_train(features, click, {trees: 200, learning_rate: 0.1, combinations: 0}) FROM encoded;

CREATE TABLE parts AS
SELECT method, row, part['name'] AS feature, part['contribution'] AS contribution
FROM (SELECT method, row, unnest(contributions(model, features)) AS part
      FROM models, (SELECT features, row_number() OVER () AS row
                    FROM (SELECT features FROM encoded ORDER BY stable_random({indices: vector_indices(features)}) LIMIT 1000)));

CREATE TABLE together AS
SELECT method, name, spread / nullif(sum(spread) OVER (PARTITION BY method), 0) AS share
FROM (SELECT method, name, sqrt(greatest(sum(part * part) / rows - power(sum(part) / rows, 2), 0)) AS spread
      FROM (SELECT method, row, name, sum(contribution) AS part
            FROM parts JOIN (SELECT feature, max(name) AS name FROM (SELECT DISTINCT feature FROM parts), roles
                             WHERE feature = name OR starts_with(feature, name || '=') OR role = 'time' AND starts_with(feature, name || '.')
                             GROUP BY feature) AS owners USING (feature)
            GROUP BY method, row, name),
           (SELECT max(row) AS rows FROM parts)
      GROUP BY method, name, rows);

-- ## The vote
--
-- A method votes for a column with an information value of 0.02 or more; with a p-value under 0.05 divided by
-- the number of columns; or with half of an equal share of its model. Lists and structs face only the models.
CREATE TABLE votes AS
SELECT *, row_number() OVER (ORDER BY votes DESC, l1_share + tree_share + coalesce(information_value, 0) DESC, name) AS rank
FROM (SELECT *, coalesce(information_value >= 0.02, false)::INT + coalesce(p_value < 0.05 / columns, false)::INT
                + (l1_share >= 0.5 / columns)::INT + (tree_share >= 0.5 / columns)::INT AS votes
      FROM (SELECT roles.name, role, information_value, chi_square, p_value, alone.levels, count(*) OVER () AS columns,
                   coalesce(l1.share, 0) AS l1_share, coalesce(trees.share, 0) AS tree_share
            FROM roles LEFT JOIN alone ON alone.name = roles.name
            LEFT JOIN together AS l1 ON l1.name = roles.name AND l1.method = 'l1'
            LEFT JOIN together AS trees ON trees.name = roles.name AND trees.method = 'trees'
            WHERE role <> 'ignored'));

SELECT plot(name, votes, {title: 'Votes', x_label: 'column'}) AS votes FROM (SELECT * FROM votes WHERE rank <= 30);

SELECT plot(name, share, method, {title: 'Share of each model', x_label: 'column'}) AS shares
FROM together JOIN votes USING (name) WHERE rank <= 15;

-- ## Columns that repeat others
--
-- Numbers are taken from the best down, and each is regressed on those that were kept. A category repeats
-- another if both have the same levels and the same chi-square. The label stands last, so it explains none.
SET $numbers = (SELECT array_append(array_agg(name ORDER BY rank), $label)
                FROM votes JOIN information_schema.columns ON column_name = name AND table_name = 'log'
                WHERE role = 'number' AND votes >= $min_votes AND data_type ~ '^(U?Int|Float|Decimal)');

CREATE TABLE repeats AS
SELECT name, 'collinear with ' || nearest || CASE WHEN vif > 1e9 THEN ', exactly' ELSE ', at a VIF of ' || round(vif, 1) END AS reason
FROM collinear_columns(log, {include: $numbers, first: $numbers, max_vif: $max_vif}) WHERE is_collinear
UNION ALL
SELECT name, 'a copy of ' || best
FROM (SELECT name, first_value(name) OVER (PARTITION BY levels, round(chi_square, 8) ORDER BY rank) AS best
      FROM votes WHERE role = 'category' AND chi_square > 0)
WHERE name <> best;

-- ## The result
CREATE TABLE selection AS
SELECT rank, name, votes, why IS NULL AS is_selected, why AS reason, round(information_value, 4) AS information_value,
       round(p_value, 4) AS p_value, round(l1_share, 4) AS l1_share, round(tree_share, 4) AS tree_share
FROM (SELECT roles.name, rank, votes, information_value, p_value, l1_share, tree_share,
             CASE WHEN roles.role = 'ignored' THEN roles.reason
                  ELSE coalesce(repeats.reason, CASE WHEN votes < $min_votes THEN 'too few votes' END) END AS why
      FROM roles LEFT JOIN votes ON votes.name = roles.name LEFT JOIN repeats ON repeats.name = roles.name);

SELECT * FROM selection ORDER BY rank NULLS LAST, name;

-- Pass this list to `auto_features_fit` as its option `include`, with the label.
SELECT array_agg(name ORDER BY rank) AS selected FROM selection WHERE is_selected;
