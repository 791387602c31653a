use super::summary::{Summarizer, Summary};
use super::target::{Cells, Rates};
use super::{bins, impute, pca, scale};
use crate::UnlimitedHost;
use crate::cholesky::dot;
use crate::testing::{Example, assert_near, examples};
use crate::text::Text;

fn summarize(rows: &[Example]) -> Summary {
    let mut summarizer = Summarizer::new(UnlimitedHost::shared(), true);
    rows.iter().for_each(|example| example.with_row(|row| summarizer.push(row).unwrap()));
    summarizer.finish()
}

#[test]
fn statistics_count_absent_zeros_and_skip_missing_values() {
    let rows = [-4.0, 0.0, 0.0, f64::NAN, 6.0, 8.0].map(|x| Example { x: vec![x], label: 0.0, weight: 1.0 });
    let scaling = |method| {
        let scaling = scale::fit(&mut summarize(&rows), method, true).unwrap();
        (scaling.offsets[0], scaling.divisors[0])
    };
    assert_eq!(scaling(scale::Method::MinMax), (-4.0, 12.0));
    assert_eq!(scaling(scale::Method::Robust), (0.0, 6.0));
    assert_near(scaling(scale::Method::ZScore).1, (96.0f64 / 4.0).sqrt(), 1e-14);
    assert_near(
        impute::fit(&mut summarize(&rows), impute::Method::Mean, false).unwrap().fills[0],
        2.0,
        1e-14,
    );
    assert_eq!(bins::fit(&mut summarize(&rows), bins::Method::Quantile, 4).unwrap(), [0.0, 6.0]);
}

#[test]
fn components_are_the_leading_eigenvectors() {
    // Few features are solved directly, and many by Lanczos.
    for (features, density) in [(5, 0.8), (150, 0.2)] {
        let mut rows = examples(200, features, density, |_, _| 0.0);
        // Three features dominate, and one has a large mean.
        for row in &mut rows {
            (row.x[0], row.x[1], row.x[2]) = (1000.0 + 20.0 * row.x[0], 12.0 * row.x[1], 7.0 * row.x[2]);
        }
        let (projection, converged) = pca::fit(&mut summarize(&rows), 3, true).unwrap();
        assert!(converged);
        let means: Vec<f64> =
            (0..features).map(|j| rows.iter().map(|row| row.x[j]).sum::<f64>() / 200.0).collect();
        let centred: Vec<Vec<f64>> =
            rows.iter().map(|row| row.x.iter().zip(&means).map(|(x, mean)| x - mean).collect()).collect();
        let trace: f64 = centred.iter().map(|x| dot(x, x)).sum();
        for component in 0..3 {
            let vector: Vec<f64> = projection.loadings.iter().copied().skip(component).step_by(3).collect();
            assert_near(dot(&vector, &vector), 1.0, 1e-10);
            assert!(vector[component] > 0.9);
            for j in 0..features {
                let product: f64 = centred.iter().map(|x| x[j] * dot(x, &vector)).sum();
                assert_near(product / trace, projection.explained[component] * vector[j], 1e-8);
            }
        }
    }
}

#[test]
fn target_encoding_leaves_the_fold_out() {
    let mut cells = Cells::default();
    for (level, fold, sums) in [(b"a", 0, [10.0, 9.0]), (b"a", 1, [4.0, 3.0]), (b"b", 1, [16.0, 2.0])] {
        Text::with(level, |level| cells.add(level, fold, sums));
    }
    let rates = Rates::new(&cells.to_list(), 4.0).unwrap();
    let rate = |level: &[u8], fold| Text::with(level, |level| rates.rate(level, fold)).unwrap();
    assert_near(rate(b"a", Some(0)), (3.0 + 4.0 * 0.25) / (4.0 + 4.0), 1e-15);
    assert_near(rate(b"b", Some(1)), 0.9, 1e-15);
    assert_near(rate(b"unseen", None), 14.0 / 30.0, 1e-15);
}
