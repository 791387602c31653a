use std::sync::Arc;

use super::{Als, Ratings, Recommender};
use crate::random::Random;
use crate::testing::{assert_near, spilling_host};
use crate::text::Text;
use crate::{Host, Solution, UnlimitedHost};

type Triple = (usize, usize, f32);

const EXPLICIT: Als = Als {
    rank: 3,
    l2: Some(0.05),
    implicit: false,
    alpha: 2.0,
    nonnegative: false,
    biases: true,
    bias_l2: 5.0,
    max_iter: 4,
    seed: 0,
};

/// Every id has a rating, so each is its own number. No pair comes twice.
fn triples(users: usize, items: usize, density: f64) -> Vec<Triple> {
    let mut random = Random::new(3);
    let pairs = (0..users).flat_map(|user| (0..items).map(move |item| (user, item)));
    let rated = pairs.filter_map(|(user, item)| {
        let is_rated = user % items == item || item % users == user || random.unit() < density;
        is_rated.then(|| (user, item, 1.0 + ((user % 3) * (item % 2) + random.below(3)) as f32))
    });
    rated.collect()
}

fn gather(triples: &[Triple], host: Arc<dyn Host>) -> Ratings {
    let mut ratings = Ratings::new(host);
    for &(user, item, rating) in triples {
        let [user, item] = [user, item].map(|id| crate::text::digits_cell(id as u32));
        ratings.push(Text::Short(&user), Text::Short(&item), rating).unwrap();
    }
    ratings
}

fn fit(settings: &Als, triples: &[Triple]) -> Solution<Recommender> {
    settings.fit(gather(triples, UnlimitedHost::shared())).unwrap().0
}

#[test]
fn the_users_minimise_the_objective_and_the_loss_is_its_value() {
    let (triples, plain) = (triples(11, 150, 0.5), Als { biases: false, ..EXPLICIT });
    let cases = [
        EXPLICIT,
        Als { rank: 19, ..EXPLICIT },
        Als { rank: 15, implicit: true, ..plain.clone() },
        Als { nonnegative: true, rank: 2, max_iter: 30, ..plain.clone() },
        plain,
    ];
    for settings in cases {
        let Solution { model, history, .. } = fit(&settings, &triples);
        let (rank, mut objective) = (settings.rank, 0.0);
        let squares = |numbers: &[f32]| numbers.iter().map(|&x| f64::from(x * x)).sum::<f64>();
        for side in [&model.users, &model.items] {
            objective += 5.0 * side.numbers.chunks(rank + 1).map(|id| squares(&id[rank..])).sum::<f64>();
        }
        for user in 0..11 {
            let (x, bias) = model.factors(&model.users, user);
            let (mut gradient, mut bias_gradient) = (vec![0.0; rank], 5.0 * f64::from(bias));
            for item in 0..150 {
                let rating = triples.iter().find(|it| (it.0, it.1) == (user, item)).map(|it| f64::from(it.2));
                let (weight, target, l2) = match (rating, settings.implicit) {
                    (Some(rating), false) => (1.0, rating, 0.05),
                    (Some(rating), true) => (1.0 + 2.0 * rating, 1.0, 0.05),
                    (None, implicit) => (f64::from(implicit), 0.0, 0.0),
                };
                let (error, y) = (model.predict(user, item) - target, model.factors(&model.items, item).0);
                objective += weight * error * error + l2 * (squares(x) + squares(y));
                bias_gradient += weight * error;
                (0..rank)
                    .for_each(|f| gradient[f] += weight * error * f64::from(y[f]) + l2 * f64::from(x[f]));
            }
            for (gradient, &x) in gradient.into_iter().zip(x) {
                assert!(x >= 0.0 || !settings.nonnegative);
                assert_near(if x == 0.0 { gradient.min(0.0) } else { gradient }, 0.0, 0.01);
            }
            assert_near(if settings.biases { bias_gradient } else { bias.into() }, 0.0, 0.01);
        }
        assert_near(history.loss().unwrap(), objective / triples.len() as f64, 1e-4);
    }
}

#[test]
fn recommendations_are_the_best_predictions() {
    let triples = triples(9, 200, 0.3);
    let model = fit(&EXPLICIT, &triples).model;
    for (user, k, excludes_seen) in [(0, 1, false), (4, 7, true), (8, 500, true), (8, 500, false)] {
        let is_new = |item: &usize| !triples.iter().any(|it| (it.0, it.1) == (user, *item));
        let items = (0..200).filter(|item| !excludes_seen || is_new(item));
        let mut expected: Vec<_> = items.map(|item| (item as u32, model.predict(user, item))).collect();
        expected.sort_by(|a, b| b.1.total_cmp(&a.1));
        expected.truncate(k);
        assert_eq!(model.recommend(user, k, excludes_seen), expected);
    }
}

#[test]
fn repeated_events_add_up() {
    let (settings, whole) = (Als { implicit: true, biases: false, ..EXPLICIT }, triples(9, 12, 0.3));
    let events = whole.iter().flat_map(|&(user, item, count)| vec![(user, item, 1.0); count as usize]);
    let events: Vec<_> = events.collect();
    assert_eq!(fit(&settings, &events).model.items.numbers, fit(&settings, &whole).model.items.numbers);
}

#[test]
fn the_chosen_penalty_follows_the_ratings_scale() {
    let (settings, small) = (Als { l2: None, max_iter: 1, ..EXPLICIT }, triples(40, 40, 0.6));
    let large: Vec<_> = small.iter().map(|&(user, item, rating)| (user, item, 1024.0 * rating)).collect();
    let [small, large] =
        [small, large].map(|it| settings.fit(gather(&it, UnlimitedHost::shared())).unwrap().1);
    assert_near(large / small, 1024.0, 1e-6);
}

#[test]
fn neither_order_nor_threads_nor_spilling_changes_the_model() {
    let (settings, mut triples) = (Als { max_iter: 1, ..EXPLICIT }, triples(700, 100, 0.98));
    let first = fit(&settings, &triples);
    triples.reverse();
    let mut ratings = gather(&triples[..33_000], spilling_host());
    ratings.merge(gather(&triples[33_000..], spilling_host())).unwrap();
    let threads = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let second = threads.install(|| settings.fit(ratings)).unwrap().0;
    assert_eq!(first.history.losses, second.history.losses);
    assert_eq!(
        (first.model.users.numbers, first.model.seen),
        (second.model.users.numbers, second.model.seen)
    );
}
