-- Champion and challengers: train several learners on one split, rank them on validation rows,
-- report the winner on test rows, say whether its lead is more than chance, and save it.
--
--   ctrsql -f champion.sql --var input=PATH --var label=COLUMN --var output=PATH
--
-- The log is of any format, and label, positive and roles are as in train.sql. The saved model scores
-- raw rows. The default is a small synthetic sample.
SET $input = 'data/avazu_sample.csv';
SET $output = 'champion.parquet';
SET $label = 'click';
SET $positive = '';
SET $roles = '';

CREATE VIEW log AS SELECT * FROM $input;
CREATE TABLE recipe AS SELECT auto_features_fit(*, {label: $label, roles: $roles}) AS encoder FROM log;
SET $click = (SELECT positive_label(IDENTIFIER($label), {positive: nullif($positive, '')}) FROM log);

CREATE TABLE drawn AS
SELECT click, features, stable_random({indices: vector_indices(features)}, {seed: 42}) AS draw
FROM (SELECT nullif(nullif(lower(trim(log.IDENTIFIER($label)::VARCHAR)), ''), 'nan') = $click AS click,
             auto_features(recipe.encoder, log.*) AS features
      FROM log, recipe);

-- Split 60/20/20. The test rows play no part in the choice, so they judge the winner fairly.
-- Rows with the same features stay together, unless most rows have many equals.
SET $rows_differ = (SELECT count(DISTINCT draw) > 0.1 * count(*) FROM drawn);
CREATE VIEW encoded AS
SELECT click, features, CASE WHEN draw < 0.6 THEN 'train' WHEN draw < 0.8 THEN 'validation' ELSE 'test' END AS part
FROM (SELECT * FROM drawn WHERE $rows_differ
      UNION ALL
      SELECT click, features,
             stable_random(draw, click, {copy: row_number() OVER (PARTITION BY draw, click ORDER BY vector_values(features))})
      FROM drawn WHERE NOT $rows_differ);

CREATE VIEW training AS SELECT features, click FROM encoded WHERE part = 'train';

-- The models of fields take the longest, and grow with the columns. --var field_models=false leaves them out.
SET $field_models = (SELECT count(*) BETWEEN 2 AND 50 FROM column_roles(recipe) WHERE role NOT IN ('label', 'ignored'));

-- Models of every kind have one type, so one table holds them all.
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

-- Log loss decides, since a bid or a ranking by expected value needs the probability itself.
CREATE TABLE ranking AS
SELECT learner, auc(click, p) AS auc, log_loss(click, p) AS log_loss
FROM (SELECT learner, click, predict(model, features) AS p FROM models, encoded WHERE part = 'validation')
GROUP BY learner;

SELECT learner, round(auc, 4) AS validation_auc, round(log_loss, 4) AS validation_log_loss
FROM ranking ORDER BY log_loss, learner;

CREATE TABLE champion AS
SELECT learner, model
FROM models JOIN (SELECT learner FROM ranking ORDER BY log_loss, learner LIMIT 1) AS best USING (learner);

CREATE TABLE runner_up AS
SELECT learner, model
FROM models JOIN (SELECT learner FROM ranking ORDER BY log_loss, learner LIMIT 1 OFFSET 1) AS second USING (learner);

-- DeLong's test says how often chance alone would give so large a gap between two AUCs on the same rows.
SELECT champion, test_rows, round(area.auc, 4) AS auc, round(log_loss, 4) AS log_loss,
       round(area.low, 4) AS auc_low, round(area.high, 4) AS auc_high,
       runner_up, round(gap.difference, 4) AS auc_lead, round(gap.p_value, 4) AS p_value,
       CASE WHEN gap.p_value < 0.05 AND gap.difference > 0 THEN 'the lead is more than chance'
            WHEN gap.p_value < 0.05 THEN 'the runner-up has the higher AUC, by more than chance'
            WHEN gap.p_value >= 0.05 THEN 'the lead could be chance'
            ELSE 'too few test rows to tell' END AS verdict
FROM (SELECT champion, runner_up, count(*) AS test_rows, log_loss(click, p) AS log_loss,
             auc_interval(click, p) AS area, auc_test(click, p, other_p) AS gap
      FROM (SELECT champion.learner AS champion, runner_up.learner AS runner_up, click,
                   predict(champion.model, features) AS p, predict(runner_up.model, features) AS other_p
            FROM champion, runner_up, encoded WHERE part = 'test')
      GROUP BY champion, runner_up);

COPY champion TO $output STORED AS PARQUET;
