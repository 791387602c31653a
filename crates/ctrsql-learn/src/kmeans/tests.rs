use std::sync::Arc;

use super::{Clustering, KMeans, Method, Point, silhouette};
use crate::random::Random;
use crate::rows::RowStore;
use crate::testing::{Example, assert_near, examples, spilling_host};
use crate::{Host, Solution, UnlimitedHost};

fn store(examples: &[Example], host: Arc<dyn Host>) -> RowStore {
    let mut rows = RowStore::new(host);
    examples.iter().for_each(|example| example.with_row(|row| rows.push(row).unwrap()));
    rows
}

fn fit_on(examples: &[Example], k: usize, method: Method, host: Arc<dyn Host>) -> Solution<Clustering> {
    let settings = KMeans { k, method, restarts: 2, max_iter: 300, tol: None, seed: 1 };
    settings.fit(store(examples, host), examples[0].x.len() as u32).unwrap()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

#[test]
fn each_center_is_the_mean_of_its_rows_and_the_loss_is_their_squared_distances() {
    for (density, method) in [(1.0, Method::Lloyd), (0.3, Method::Lloyd), (0.5, Method::Bisecting)] {
        let rows = examples(600, 5, density, |_, _| 0.0);
        let Solution { model, history, .. } = fit_on(&rows, 18, method, UnlimitedHost::shared());
        let center = |cluster| (0..5).map(|index| model.center(cluster, index)).collect::<Vec<_>>();
        let (mut sums, mut loss) = (vec![[0.0; 5]; 18], 0.0);
        for row in &rows {
            let own = row.with_row(|row| model.cluster(&row, &mut Point::default())).unwrap();
            let is_nearest = |other| distance(&row.x, &center(own)) <= distance(&row.x, &center(other));
            assert!(method == Method::Bisecting || (0..18).all(is_nearest));
            loss += row.weight * distance(&row.x, &center(own));
            sums[own].iter_mut().zip(&row.x).for_each(|(sum, x)| *sum += row.weight * x / model.weights[own]);
        }
        assert_near(history.loss().unwrap(), loss, 1e-9);
        assert!(history.losses.is_sorted_by(|a, b| a + 1e-9 >= *b));
        (0..18).for_each(|cluster| assert_near(distance(&sums[cluster], &center(cluster)), 0.0, 1e-20));
    }
}

/// Clusters of width 1 that are 10 apart on a line far from the origin, and three rows much farther on.
fn planted(rows: usize, clusters: usize) -> Vec<Example> {
    let mut random = Random::new(7);
    let center = |row: usize| if row < 3 { 1e4 } else { 10.0 * (row % clusters) as f64 };
    let example = |row| Example { x: vec![1e12 + center(row) + random.unit()], label: 0.0, weight: 1.0 };
    (0..rows).map(example).collect()
}

#[test]
fn planted_clusters_are_found_from_a_sample_too() {
    for (rows, clusters) in [(1000, 20), (50_000, 2)] {
        let fitted = fit_on(&planted(rows, clusters), clusters + 1, Method::Lloyd, UnlimitedHost::shared());
        assert_eq!(fitted.model.weights[clusters], 3.0);
        // The variance of a uniform number.
        assert_near(fitted.history.loss().unwrap() / rows as f64, 1.0 / 12.0, 0.01);
    }
}

#[test]
fn neither_order_nor_threads_nor_spilling_changes_the_model() {
    let mut rows = examples(33_000, 2, 0.7, |_, _| 0.0);
    let first = fit_on(&rows, 2, Method::Lloyd, UnlimitedHost::shared());
    rows.reverse();
    let threads = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let second = threads.install(|| fit_on(&rows, 2, Method::Lloyd, spilling_host()));
    assert_eq!(first.model.centers.values(), second.model.centers.values());
    assert_eq!(first.history.losses, second.history.losses);
}

#[test]
fn as_many_clusters_as_distinct_rows_have_no_loss() {
    let rows: Vec<_> = examples(9, 4, 0.6, |_, _| 0.0).into_iter().cycle().take(90).collect();
    for method in [Method::Lloyd, Method::Bisecting] {
        assert_near(fit_on(&rows, 9, method, UnlimitedHost::shared()).history.loss().unwrap(), 0.0, 1e-12);
    }
}

#[test]
fn the_silhouette_is_that_of_all_pairs() {
    let mut rows = examples(80, 4, 0.5, |x, random| f64::from(x[0] > 0.0) + f64::from(random.unit() < 0.3));
    rows[0].label = 3.0;
    let of_row = |number: usize, row: &Example| {
        let mean_distance = |label: f64| {
            let others =
                || rows.iter().enumerate().filter(|(other, it)| it.label == label && *other != number);
            let sum: f64 = others().map(|(_, other)| other.weight * distance(&row.x, &other.x)).sum();
            sum / others().map(|(_, other)| other.weight).sum::<f64>()
        };
        let labels = [0.0, 1.0, 2.0, 3.0].into_iter().filter(|&label| label != row.label);
        let (a, b) = (mean_distance(row.label), labels.map(mean_distance).fold(f64::INFINITY, f64::min));
        row.weight * (b - a) / a.max(b)
    };
    // The first row is alone in its cluster.
    let sum: f64 = rows.iter().enumerate().skip(1).map(|(number, row)| of_row(number, row)).sum();
    let expected = sum / rows.iter().map(|row| row.weight).sum::<f64>();
    assert_near(silhouette(store(&rows, UnlimitedHost::shared()), 4).unwrap(), expected, 1e-12);
}
