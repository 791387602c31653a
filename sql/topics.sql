-- The topics of a column of text, such as ads, queries or reviews, by latent Dirichlet allocation.
--
--   ctrsql -f topics.sql --var input=PATH --var text=COLUMN --var k=10 --report topics.html
--
-- The output is the input with each row's main `topic` and the list `topic_shares`, which are NULL for a row with no
-- known word. The model takes raw rows: topics(model, t.*). The default is a small synthetic sample.
SET $input = 'data/ads.csv';
SET $model = 'models/topics.parquet';
SET $output = 'topics.parquet';
-- The column of text. By default it is the one whose texts have spaces, and differ most.
SET $text = '';
SET $k = 5;
-- 'english', or words to leave out, as in 'der,die,das', or ''.
SET $stop_words = 'english';
SET $min_length = 2;
-- A word must be in this many rows. Only the most frequent max_words are kept.
SET $min_rows = 2;
SET $max_words = 20000;

-- Columns of the input with the output's names are replaced.
CREATE VIEW source AS
SELECT * EXCLUDE (topic, topic_shares)
FROM (SELECT * FROM $input UNION ALL BY NAME SELECT NULL AS topic, NULL AS topic_shares WHERE false);
CREATE VIEW head AS SELECT * FROM source LIMIT 10000;
SET $column = (SELECT coalesce(nullif($text, ''), first_value(name ORDER BY concat(min_text, max_text, mode) LIKE '% %' DESC, levels DESC, name))
               FROM profile(head) WHERE data_type LIKE '%Utf8%' AND data_type NOT LIKE '%List%');
ASSERT $column IS NOT NULL AS 'the input has no column of text; name one with --var text=COLUMN';

CREATE MACRO words_of(text) AS tokenize(text::VARCHAR, {stop_words: $stop_words, min_length: $min_length});
CREATE MACRO counts() AS one_hot(fitted.encoder, {word: words_of(source.IDENTIFIER($column))});

-- Each word of a row is counted once here, so that min_count counts rows.
CREATE TABLE fitted AS
SELECT one_hot_fit({word: array_distinct(words_of(IDENTIFIER($column)))}, {min_count: $min_rows, max_levels: $max_words}) AS encoder
FROM source;
ASSERT (SELECT encoder['features'] > 0 FROM fitted)
  AS 'no word of the column ' || $column || ' is in ' || $min_rows || ' rows; name another with --var text=COLUMN, or lower min_rows';
SELECT $column AS text, encoder['rows'] AS rows, encoder['features'] AS words FROM fitted;

SELECT plot(value, count, {title: 'The most frequent words', x_label: 'word', y_label: 'rows'}) AS frequent_words
FROM (SELECT * FROM vocabulary(fitted) ORDER BY index LIMIT 15);

CREATE TABLE trained AS SELECT lda_train(counts(), {k: $k}) AS model FROM source, fitted;
CREATE TABLE themes AS SELECT pipeline(model, encoder) AS model FROM trained, fitted;

-- Perplexity is how many words the model is in effect choosing among. Lower is better.
SELECT $k AS k, round(exp(model['loss']), 1) AS perplexity, model['iterations'] AS passes FROM themes;

CREATE TABLE assigned AS
SELECT array_position(topic_shares, array_max(topic_shares))::BIGINT - 1 AS topic, *
FROM (SELECT CASE WHEN cardinality(vector_indices(counts())) > 0 THEN vector_to_array(topics(themes.model, counts())) END AS topic_shares,
             source.*
      FROM source, fitted, themes);

-- Each topic's likeliest words, and the rows in which it is the main topic.
CREATE TABLE terms AS
SELECT topic, value AS word, weight, row_number() OVER (PARTITION BY topic ORDER BY weight DESC, value) AS rank
FROM topic_terms(themes, {top: 8}) JOIN vocabulary(fitted) USING (index);
CREATE TABLE summary AS
SELECT topic, coalesce(rows, 0) AS rows, words
FROM (SELECT topic, string_agg(word, ' ' ORDER BY rank) AS words FROM terms GROUP BY topic)
LEFT JOIN (SELECT topic, count(*) AS rows FROM assigned GROUP BY topic) USING (topic);
SELECT * FROM summary ORDER BY topic;

SELECT plot(topic, rows, {kind: 'bar', title: 'Rows by main topic'}) AS sizes FROM summary;

-- The words of the largest topics, by their probability.
SELECT topic, plot(word, weight, {title: 'Likeliest words', y_label: 'probability'}) AS words
FROM terms WHERE topic < 12 GROUP BY topic ORDER BY topic;

-- The row that belongs most clearly to each topic.
SELECT topic, round(max(array_max(topic_shares)), 2) AS share,
       left(first_value(IDENTIFIER($column)::VARCHAR ORDER BY array_max(topic_shares) DESC, IDENTIFIER($column)), 80) AS example
FROM assigned WHERE topic IS NOT NULL GROUP BY topic ORDER BY topic;

COPY themes TO $model;
COPY assigned TO $output;
