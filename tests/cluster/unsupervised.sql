CREATE TABLE points AS SELECT channel, vector(visits, orders) AS v FROM 'data/customers.csv';
CREATE TABLE segments AS SELECT channel, kmeans_train(v, {k: 3}) AS model FROM points GROUP BY channel;
SELECT channel, silhouette(v, predict_cluster(model, v)) AS silhouette, min(model.loss) AS loss
FROM points JOIN segments USING (channel) GROUP BY channel ORDER BY channel;

CREATE TABLE ads AS SELECT ad_id, hash_features({word: tokenize(text, {stop_words: 'english'})}) AS v FROM 'data/ads.csv';
CREATE TABLE themes AS SELECT lda_train(idf(weights, v), {k: 3, restarts: 1}) AS model FROM ads, (SELECT idf_fit(v) AS weights FROM ads);
SELECT topic, index, weight FROM topic_terms(themes, {top: 2});

CREATE TABLE tastes AS SELECT als_train(user_id, product_id, rating, {rank: 2, l2: 0.1, max_iter: 3}) AS model FROM 'data/ratings.csv';
SELECT avg(als_predict(model, user_id, product_id)) AS mean, min(recommend(model, user_id, {k: 1})[1]['item']) AS item
FROM 'data/ratings.csv', tastes;
