-- # Champion and challenger
--
-- The whole run on any log: drop the columns that are of no use, train each learner, and measure it on
-- training, validation and later rows. The two best are saved, and both score raw rows.
--
--   ctrsql -f champion.sql --var input=PATH --var label=COLUMN --var output=PATH --report champion.html
--
-- The log is of any format, and label, positive and roles are as in train.sql. The default is a small
-- synthetic sample.
SET $input = 'data/offers.csv';
SET $output = 'champion.parquet';
SET $challenger = CASE WHEN $output LIKE '%champion.parquet' THEN regexp_replace($output, 'champion\.parquet$', 'challenger.parquet')
                       ELSE regexp_replace($output, '(\.parquet)?$', '_challenger.parquet') END;
SET $label = '';
SET $positive = '';
SET $roles = '';
-- The column that orders the rows in time. By default it is the first that holds times; 'none' asks for none.
SET $time = '';
-- A model is unstable if its AUC or its KS differs by more than this between the three parts.
SET $max_shift = 0.03;

CREATE VIEW log AS SELECT * FROM $input;
CREATE TABLE header AS SELECT column_name AS name, data_type, ordinal_position FROM information_schema.columns WHERE table_name = 'log';
SET $label = (SELECT coalesce(min(name) FILTER (WHERE lower(name) = 'click'), min(name) FILTER (WHERE lower(name) = 'label'),
                              min(name) FILTER (WHERE name = 'column_1'), 'click') FROM header);
CREATE TABLE survey AS SELECT auto_features_fit(*, {label: $label, roles: $roles}) AS encoder FROM log;
SET $click = (SELECT positive_label(IDENTIFIER($label), {positive: nullif($positive, '')}) FROM log);
CREATE TABLE roles AS SELECT * FROM column_roles(survey) WHERE role <> 'label';

-- ## The three parts
--
-- The newest fifth of the rows is held back as the later rows; with no time, a random fifth is. A quarter of the
-- rest is for validation. Rows with the same features stay together, unless most rows have many equals.
SET $moment = (SELECT CASE WHEN $time = '' THEN first_value(name ORDER BY ordinal_position) ELSE nullif($time, 'none') END
               FROM roles JOIN header USING (name) WHERE role = 'time' AND levels >= 5 AND data_type NOT LIKE '%Utf8%');
SET $order = coalesce($moment, $label);
ASSERT $moment IS NULL OR (SELECT bool_and(moment::VARCHAR ~ '^\d{4}') FROM (SELECT IDENTIFIER($order) AS moment FROM log LIMIT 10000)
                           WHERE arrow_typeof(moment) LIKE '%Utf8%') IS NOT FALSE
  AS $order || ' is text that does not start with its year, so it does not sort by time; convert it with to_timestamp';

CREATE TABLE labelled AS
SELECT log.* REPLACE (lower(trim(log.IDENTIFIER($label)::VARCHAR)) = $click AS IDENTIFIER($label)),
       stable_random({indices: vector_indices(auto_features(survey.encoder, log.*))}, {seed: 42}) AS _draw
FROM log, survey WHERE lower(trim(log.IDENTIFIER($label)::VARCHAR)) NOT IN ('', 'nan');
SET $rows_differ = (SELECT count(DISTINCT _draw) > 0.1 * count(*) FROM labelled);

CREATE TABLE cutoff AS
SELECT coalesce(min(moment) FILTER (WHERE earlier >= 0.8 * total), max(moment)) AS _cutoff
FROM (SELECT IDENTIFIER($order) AS moment, sum(count(*)) OVER (ORDER BY IDENTIFIER($order)) - count(*) AS earlier,
             sum(count(*)) OVER () AS total
      FROM labelled WHERE IDENTIFIER($order) IS NOT NULL GROUP BY 1);

CREATE OR REPLACE TABLE labelled AS
SELECT drawn.* EXCLUDE (_draw),
       CASE WHEN $moment IS NULL AND _draw >= 0.8 OR $moment IS NOT NULL AND IDENTIFIER($order) >= _cutoff THEN 'later'
            WHEN _draw < CASE WHEN $moment IS NULL THEN 0.6 ELSE 0.75 END THEN 'training' ELSE 'validation' END AS _part
FROM (SELECT * FROM labelled WHERE $rows_differ
      UNION ALL
      SELECT * REPLACE (stable_random(_draw, IDENTIFIER($label), {copy: row_number() OVER (PARTITION BY _draw, IDENTIFIER($label))}) AS _draw)
      FROM labelled WHERE NOT $rows_differ) AS drawn, cutoff;

CREATE TABLE parts AS
SELECT _part AS part, count(*) AS rows, avg(IDENTIFIER($label)::DOUBLE) AS click_rate FROM labelled GROUP BY _part;
ASSERT (SELECT count(*) = 3 FROM parts WHERE click_rate > 0 AND click_rate < 1)
  AS 'the training, validation and later rows do not each have both classes; the log needs more rows'
     || coalesce(', or more values of ' || $moment || ', or --var time=none', '');

SELECT part, rows, round(click_rate, 4) AS click_rate,
       CASE WHEN part = 'later' AND $moment IS NOT NULL THEN $moment || ' from ' || _cutoff::VARCHAR ELSE 'at random' END AS chosen
FROM parts, cutoff ORDER BY array_position(['training', 'validation', 'later'], part);

-- ## Columns
--
-- Constants, row ids and leaks are dropped. So is a column that fails a chi-square test on the training rows, and that
-- boosted trees hardly use; and a number that better ones explain all but exactly. select.sql makes a stricter choice.
SET $share = (SELECT least(1, 200000.0 / rows) FROM parts WHERE part = 'training');
CREATE TABLE sample AS SELECT * FROM labelled WHERE _part = 'training' AND ($share = 1 OR random() < $share);

CREATE TABLE probe AS
SELECT gbdt_train(auto_features(survey.encoder, sample.*), sample.IDENTIFIER($label), {trees: 100, learning_rate: 0.1}) AS model
FROM sample, survey;

CREATE TABLE evidence AS
SELECT roles.name, role, reason, data_type, p_value, coalesce(gain, 0) AS gain,
       role <> 'ignored' AND (p_value IS NULL OR p_value < 0.01 OR gain >= 0.5 / count(*) OVER ()) IS TRUE AS is_useful
FROM roles LEFT JOIN header ON header.name = roles.name
LEFT JOIN (SELECT name, min(p_value) AS p_value
           FROM (FROM rank_features(sample, $label) UNION ALL FROM rank_features(sample, $label, {numbers: 'category'}))
           GROUP BY name) AS tested ON tested.name = roles.name
LEFT JOIN (SELECT name, sum(importance) AS gain
           FROM roles, (SELECT unnest(string_to_array(name, '^')) AS feature, importance FROM feature_importance(probe))
           WHERE feature = name OR starts_with(feature, name || '=') OR starts_with(feature, name || '.')
           GROUP BY name) AS used ON used.name = roles.name;

SET $numbers = (SELECT array_append(array_agg(name ORDER BY gain DESC, name), $label) FROM evidence
                WHERE is_useful AND role = 'number' AND data_type ~ '^(U?Int|Float|Decimal)');
CREATE TABLE dropped AS
SELECT name, CASE WHEN role = 'ignored' THEN reason ELSE 'no sign that it bears on the label' END AS reason
FROM evidence WHERE role = 'ignored' OR NOT is_useful AND (SELECT bool_or(is_useful) FROM evidence)
UNION ALL
SELECT name, 'collinear with ' || nearest
FROM collinear_columns(sample, {include: $numbers, first: $numbers, max_vif: 1000}) WHERE is_collinear AND lower(name) <> lower($label);

SELECT name AS dropped, reason FROM dropped ORDER BY reason, name;

-- The features are fitted again, on the training rows alone.
SET $ignored = (SELECT coalesce(string_agg(',' || name || '=ignored', ''), '') FROM dropped WHERE name NOT LIKE '%,%');
CREATE TABLE recipe AS
SELECT auto_features_fit(*, {label: $label, roles: $roles || $ignored, exclude: '_part'}) AS encoder FROM labelled WHERE _part = 'training';

CREATE TABLE encoded AS
SELECT _part AS part, labelled.IDENTIFIER($label) AS click, auto_features(recipe.encoder, labelled.*) AS features FROM labelled, recipe;
CREATE VIEW training AS SELECT features, click FROM encoded WHERE part = 'training';

-- ## Learners
--
-- The models of fields take the longest, and grow with the columns. --var field_models=false leaves them out.
SET $field_models = (SELECT count(*) BETWEEN 2 AND 50 FROM column_roles(recipe) WHERE role NOT IN ('label', 'ignored'));

CREATE TABLE models AS
SELECT 'logistic regression' AS learner, logreg_train(features, click) AS model FROM training
UNION ALL SELECT 'factorization machine', fm_train(features, click) FROM training
UNION ALL SELECT 'boosted trees', gbdt_train(features, click) FROM training
UNION ALL SELECT 'random forest', forest_train(features, click, {trees: 50}) FROM training
UNION ALL SELECT 'decision tree', tree_train(features, click) FROM training
UNION ALL SELECT 'neural network', mlp_train(features, click) FROM training
UNION ALL SELECT 'field-aware machine', ffm_train(features, click) FROM training WHERE $field_models HAVING $field_models
UNION ALL SELECT 'DeepFM', deepfm_train(features, click) FROM training WHERE $field_models HAVING $field_models
UNION ALL SELECT 'deep and cross network', dcn_train(features, click) FROM training WHERE $field_models HAVING $field_models;

CREATE TABLE measured AS
SELECT learner, part, m.auc AS auc, m.ks AS ks, m.log_loss AS log_loss
FROM (SELECT learner, part, binary_metrics(click, predict(model, features)) AS m FROM models, encoded GROUP BY learner, part);

-- Stable models come first, unless they have less than four fifths of the best model's lead over an AUC of 0.5. Then
-- the log loss of the validation rows decides, since a bid needs the probability itself. With under a few thousand
-- clicks, chance alone often moves KS by 0.03. A model with embeddings that found no gain is only another
-- logistic regression, and comes last.
CREATE TABLE ranking AS
SELECT *, row_number() OVER (ORDER BY is_repeat, NOT (is_stable AND is_strong), validation_log_loss, learner) AS rank
FROM (SELECT *, greatest(auc_shift, ks_shift) <= $max_shift AS is_stable,
             validation_auc - 0.5 >= 0.8 * (max(validation_auc) OVER () - 0.5) AS is_strong,
             learner IN (SELECT learner FROM models WHERE model.kind IN ('fm', 'ffm', 'deepfm', 'dcn') AND model.iterations = 0) AS is_repeat
      FROM (SELECT learner, max(auc) - min(auc) AS auc_shift, max(ks) - min(ks) AS ks_shift,
                   max(auc) FILTER (WHERE part = 'training') AS training_auc,
                   max(auc) FILTER (WHERE part = 'validation') AS validation_auc,
                   max(auc) FILTER (WHERE part = 'later') AS later_auc,
                   max(log_loss) FILTER (WHERE part = 'validation') AS validation_log_loss
            FROM measured GROUP BY learner));

SELECT learner, round(training_auc, 4) AS training_auc, round(validation_auc, 4) AS validation_auc, round(later_auc, 4) AS later_auc,
       round(validation_log_loss, 4) AS validation_log_loss, round(auc_shift, 4) AS auc_shift, round(ks_shift, 4) AS ks_shift,
       CASE WHEN is_stable THEN 'stable' ELSE 'unstable' END AS stability,
       CASE WHEN is_repeat THEN 'stayed a logistic regression' WHEN NOT is_strong THEN 'far behind the best' ELSE '' END AS note
FROM ranking ORDER BY rank;

SELECT plot(array_position(['training', 'validation', 'later'], part) || '. ' || part, learner, ks,
            {kind: 'heatmap', title: 'KS of each learner and part', x_label: 'part'}) AS ks
FROM measured;

-- ## The champion and the challenger, on the later rows
CREATE TABLE champion AS SELECT learner, is_stable, model FROM models JOIN ranking USING (learner) WHERE rank = 1;
CREATE TABLE challenger AS SELECT learner, is_stable, model FROM models JOIN ranking USING (learner) WHERE rank = 2;

CREATE TABLE scored AS
SELECT click, predict(champion.model, features) AS p, predict(challenger.model, features) AS other_p
FROM champion, challenger, encoded WHERE part = 'later';

-- Deciles, from the highest scores down. Lift is a decile's click rate over the average.
CREATE TABLE tenths AS
SELECT 'champion' AS model, * FROM deciles(scored, click, p) UNION ALL SELECT 'challenger', * FROM deciles(scored, click, other_p);

SELECT model, decile, round(predicted_rate, 4) AS predicted_rate, round(actual_rate, 4) AS actual_rate,
       round(lift, 2) AS lift, round(gain, 3) AS gain, round(ks, 3) AS ks
FROM tenths ORDER BY model DESC, decile;

SELECT plot(fpr, tpr, model, {title: 'ROC curve', x_label: 'false positive rate', y_label: 'true positive rate'}) AS roc
FROM (SELECT fpr, tpr, 'champion' AS model FROM roc_curve(scored, click, p)
      UNION ALL SELECT fpr, tpr, 'challenger' FROM roc_curve(scored, click, other_p));

SELECT plot(decile, gain, model, {title: 'Share of the clicks, down to each decile'}) AS gains FROM tenths;

SELECT plot(predicted_rate, actual_rate, model, {title: 'Calibration by decile'}) AS calibration FROM tenths;

-- DeLong's test says how often chance alone would give so large a gap between two AUCs on the same rows.
SELECT champion.learner AS champion, champion.is_stable, test_rows, round(area.auc, 4) AS auc, round(log_loss, 4) AS log_loss,
       round(area.low, 4) AS auc_low, round(area.high, 4) AS auc_high,
       challenger.learner AS challenger, round(gap.difference, 4) AS auc_lead, round(gap.p_value, 4) AS p_value,
       CASE WHEN gap.p_value < 0.05 AND gap.difference > 0 THEN 'the lead is more than chance'
            WHEN gap.p_value < 0.05 THEN 'the challenger has the higher AUC, by more than chance'
            WHEN gap.p_value >= 0.05 THEN 'the lead could be chance'
            ELSE 'the later rows do not tell them apart' END AS verdict
FROM champion, challenger,
     (SELECT count(*) AS test_rows, log_loss(click, p) AS log_loss, auc_interval(click, p) AS area, auc_test(click, p, other_p) AS gap
      FROM scored);

COPY (SELECT learner, model, nullif($positive, '')::VARCHAR AS positive FROM champion) TO $output STORED AS PARQUET;
COPY (SELECT learner, model, nullif($positive, '')::VARCHAR AS positive FROM challenger) TO $challenger STORED AS PARQUET;
