-- Champion and challengers: train several learners on one split, rank them on validation rows,
-- report the winner on test rows, and save it.
--
--   ctrsql -f sql/champion.sql --var input=PATH --var output=PATH
--
-- The log has Avazu's shape: an id, a 0/1 click, an hour, and any other columns as features.
-- The default is a small synthetic sample.
SET $input = 'data/avazu_sample.csv';
SET $output = 'champion.parquet';

-- Split 60/20/20. The test rows play no part in the choice, so they judge the winner fairly.
CREATE TABLE encoded AS
SELECT click,
       CASE WHEN stable_random(id, {seed: 42}) < 0.6 THEN 'train'
            WHEN stable_random(id, {seed: 42}) < 0.8 THEN 'validation'
            ELSE 'test' END AS part,
       hash_features(*, {exclude: ['id', 'click', 'hour'], numbers: 'category'}) AS features
FROM read_csv($input);

CREATE VIEW training AS SELECT features, click FROM encoded WHERE part = 'train';

-- Models of every kind have one type, so one table holds them all.
CREATE TABLE models AS
SELECT 'logistic regression' AS learner, logreg_train(features, click) AS model FROM training
UNION ALL SELECT 'factorization machine', fm_train(features, click) FROM training
UNION ALL SELECT 'boosted trees', gbdt_train(features, click) FROM training
UNION ALL SELECT 'random forest', forest_train(features, click, {trees: 50}) FROM training
UNION ALL SELECT 'decision tree', tree_train(features, click) FROM training
UNION ALL SELECT 'neural network', mlp_train(features, click) FROM training;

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

SELECT learner AS champion,
       count(*) AS test_rows,
       round(auc(click, p), 4) AS auc,
       round(log_loss(click, p), 4) AS log_loss
FROM (SELECT learner, click, predict(model, features) AS p FROM champion, encoded WHERE part = 'test')
GROUP BY learner;

COPY champion TO $output STORED AS PARQUET;
