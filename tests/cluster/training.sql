-- Each objective must end where it does on one machine.
CREATE TABLE t AS
SELECT id, click, C18, 1 + C18 AS weight,
       hash_features(site_id, app_id, device_model, C14::VARCHAR) AS wide,
       hash_features(banner_pos::VARCHAR, C18::VARCHAR, device_type::VARCHAR) AS few,
       vector(C14, C17, {moment: 1.7e9 + hour % 10000}) AS narrow
FROM 'data/avazu_sample.csv';

CREATE TABLE first AS SELECT logreg_train(wide, click, weight, {l2: 0.002}) FILTER (WHERE C18 < 3) AS model FROM t;
CREATE TABLE models AS SELECT 'wide' AS name, model FROM first;
INSERT INTO models SELECT 'continued', logreg_train(wide, click, {l2: 0.05, standardize: true, start_from: model}) FROM t, first;
INSERT INTO models SELECT 'lasso', logreg_train(few, click, {l1: 0.002, l2: 0.001, intercept: false}) FROM t;
INSERT INTO models SELECT 'timestamps', logreg_train(narrow, click, {l2: 0}) FROM t;
INSERT INTO models SELECT 'descent', logreg_train(few, click, {solver: 'gd', max_iter: 3}) FROM t;
INSERT INTO models SELECT 'leak', logreg_train(vector({renamed: click}), click, {l2: 0.1}) FROM t;
SELECT name, model.loss AS loss, model.rows AS rows, model.converged AS converged, model.nonzero_weights AS weights
FROM models ORDER BY name;
SELECT auc(click, logreg_predict(model, wide)) AS auc, log_loss(click, logreg_predict(model, wide)) AS log_loss FROM t, first;

SELECT g, n, d.p_value AS p_value, i.low AS low, calibrate(c, 0.2) AS calibrated
FROM (SELECT group_auc(C18, click, p, weight) AS g, ndcg(C18, click, p, {k: 5}) AS n, auc_test(click, p, stable_random(id, {seed: 1}) + click / 10.0) AS d,
             auc_interval(click, p) AS i, calibrate_fit(p, click, {method: 'platt'}) AS c
      FROM (SELECT *, stable_random(id) + click / 9.0 AS p FROM t));

-- A model trained inside the query that uses it.
SELECT avg(logreg_predict((SELECT logreg_train(few, click, {l2: 0.01}) FROM t), few)) AS mean FROM t;

-- Many groups are shared out whole.
SELECT count(*) AS models, sum(model.loss) AS losses
FROM (SELECT logreg_train(few, click, {l2: 0.01 + value / 100.0}) AS model FROM t, range(33) GROUP BY value);

-- So few rows wait for the online solver's one pass, and are not learned in their partitions.
SELECT logreg_train(few, click, {solver: 'online'}).rows AS rows FROM t;

-- A model of many classes is trained where its rows meet.
CREATE TABLE many AS SELECT logreg_train(few, 'class ' || C18, {task: 'multiclass', l2: 0.1}) AS model FROM t;
SELECT m.accuracy AS accuracy, m.log_loss AS log_loss
FROM (SELECT multiclass_metrics('class ' || C18, class_probabilities(model, few)) AS m FROM t, many);
