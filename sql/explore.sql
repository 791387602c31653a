-- A first look at a click log: what is in it, what is missing, and what bears on the label.
--
--   ctrsql -f sql/explore.sql --var input=PATH --report explore.html
--
-- The log may have Criteo's shape, or a header and a 0/1 column named click or label.
-- The default is a small synthetic sample. Give --var label=NAME for any other label.
SET $input = 'data/criteo_sample.tsv';

-- A file with no header is taken for a Criteo log. NULL keeps the names in the header.
SET $names = (SELECT CASE WHEN NOT header THEN 'label, I1..I13, C1..C26' END FROM sniff_csv($input));

CREATE TABLE clicks AS SELECT * FROM read_csv($input, {names: $names});
CREATE TABLE summary AS SELECT * FROM profile(clicks);

SET $label = (SELECT coalesce(min(name), 'label') FROM summary WHERE lower(name) IN ('click', 'label'));

-- Class balance. Clicks are the rare class, which makes accuracy a poor measure of a model.
SELECT value AS label, rows, round(share, 4) AS share FROM histogram(clicks, $label, {numbers: 'category'});

-- Every column, from one pass.
SELECT name, data_type, round(missing_share, 3) AS missing_share, levels, round(mean, 2) AS mean, median, max, mode
FROM summary;

-- A missing value gives no feature in hash_features and one_hot. A dense model needs it imputed.
SELECT plot(name, missing_share, {title: 'Share of rows with no value', x_label: 'column'}) AS missing
FROM (SELECT * FROM summary ORDER BY missing_share DESC, name LIMIT 15);

-- Columns with thousands of levels are better hashed than one-hot encoded.
SELECT plot(name, levels, {title: 'Distinct values', x_label: 'column', log_y: true}) AS levels
FROM (SELECT * FROM summary ORDER BY levels DESC, name LIMIT 15);

-- Information value ranks the columns by what each says about the label alone.
-- Under 0.02 is of little use. Over 0.5, check that the column is known before the click.
-- Rare levels are pooled, since by chance alone they would look informative.
CREATE TABLE ranking AS SELECT * FROM rank_features(clicks, $label, {max_levels: 12});

SELECT name, round(information_value, 4) AS information_value, round(chi_square, 1) AS chi_square,
       round(p_value, 4) AS p_value
FROM ranking ORDER BY information_value DESC, name LIMIT 15;

-- The distribution of the strongest column, and its weight of evidence: positive where clicks are commoner.
SET $strongest = (SELECT name FROM ranking ORDER BY information_value DESC, name LIMIT 1);

SELECT plot(value, rows, {title: 'Rows by ' || $strongest, x_label: $strongest}) AS distribution
FROM histogram(clicks, $strongest, {bins: 10, method: 'quantile', max_levels: 12});

SELECT value, rows::BIGINT AS rows, round(rate, 4) AS click_rate, round(woe, 3) AS woe
FROM woe(clicks, $strongest, $label, {max_levels: 12});

-- The most skewed number. Long tails are why counts are binned by their logarithm, or scaled.
SET $skewed = (SELECT name FROM summary WHERE stddev > 0
               ORDER BY levels > 20 DESC, (mean - median) / stddev DESC, name LIMIT 1);

SELECT plot(value, rows, {title: 'Rows by ' || $skewed, x_label: $skewed, log_y: true}) AS long_tail
FROM histogram(clicks, $skewed, {bins: 12}) WHERE rows > 0;

-- Ranks suit long tails better than values do.
SELECT plot(a, b, correlation,
            {kind: 'heatmap', title: 'Spearman correlation', x_label: 'column', y_label: 'column'}) AS correlations
FROM correlations(clicks, {method: 'spearman'});

-- Most features occur once or twice, and a few are in nearly every row. So models need a penalty.
CREATE VIEW encoded AS
SELECT hash_features(*, {exclude: $label, numbers: 'category', buckets: 16777216}) AS features FROM clicks;

SELECT plot(rows, features, {kind: 'scatter', title: 'How often features occur', log_x: true, log_y: true,
                             x_label: 'rows with the feature'}) AS frequencies
FROM (SELECT rows, count(*) AS features FROM feature_counts(encoded, features) GROUP BY rows);
