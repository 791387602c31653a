use std::sync::Arc;

use ctrsql_learn::als::{Als, Ids, MAX_RANK, Ratings};
use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::scalar::ScalarValue;
use serde_json::json;

use super::gathering::Group;
use super::group_options::{GroupOptions, Signature};
use super::ids::IdColumn;
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::training::settings::{SEED, non_negative, penalty_or_auto, seed};
use crate::values::prepared::RowCounts;
use crate::values::{
    ALS, Layout, Recipe, Sections, Unsupervised, damaged, join_sections, model_type, to_json,
};

/// Products of ratings are taken in `f32`.
const LARGEST_RATING: f64 = 1e12;

static DOC: FunctionDoc = FunctionDoc {
    name: "als_train",
    section: Section::Unsupervised,
    syntax: "als_train(user, item, rating [, options])",
    description: "An aggregate that fits a vector of factors to each user and item, by alternating least squares. Ids \
        are of any type, and are matched by their text. Rows with a NULL are skipped. The model's `loss` is its \
        objective, penalties included, for each rating.",
    options: &[
        option("rank", "10", "how many factors, at most 1,000"),
        option(
            "l2",
            "'auto'",
            "Spark's `regParam`: the penalty on a user's or item's factors, for each of its ratings; `'auto'` chooses \
             it on held-out ratings, but is 0.1 for under 500 of them, and 0.05 for implicit feedback",
        ),
        option(
            "implicit",
            "false",
            "whether a rating counts events, such as clicks; then every pair with none is weak evidence of dislike, \
             the rows of one pair are added up, and scores are preferences from about 0 to 1",
        ),
        option("alpha", "1", "for implicit feedback, a pair weighs `1 + alpha * rating`"),
        option("nonnegative", "false", "whether to keep the factors at 0 or more"),
        option(
            "biases",
            "",
            "whether to fit the mean and a bias for each user and item; by default it does, unless `implicit` or \
             `nonnegative` is set; `false` gives Spark's model",
        ),
        option("bias_l2", "5", "the penalty on each bias, against the summed squared errors"),
        option("max_iter", "15", "how many iterations, after any that choose `l2`"),
        SEED,
    ],
    example: "SELECT als_train(person, film, stars, {rank: 2})['kind'] AS kind\n\
        FROM (VALUES ('ann', 1, 5), ('ann', 2, 1), ('bo', 1, 4), ('bo', 3, 5)) AS t(person, film, stars);",
};

static SIGNATURE: Signature = Signature {
    doc: &DOC,
    kinds: &[Kind::Key("user"), Kind::Key("item"), Kind::Rating],
    required: 3,
    check: |options| parse(options).map(drop),
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| SIGNATURE.bind(call),
    returns: model_type,
    accumulator: accumulator::<Training>,
    works_in_windows: false,
};

fn parse(options: &Options) -> Result<Als> {
    let defaults = options.or_default();
    let (implicit, nonnegative) = (defaults.boolean("implicit")?, defaults.boolean("nonnegative")?);
    let biases = options.boolean("biases")?.unwrap_or(!implicit && !nonnegative);
    if implicit && biases {
        return plan_err!("a model of implicit feedback has no biases; leave out the option 'biases'");
    }
    let alpha = |options: &Options, key: &str| {
        options.read(key, "a number from 0 to 1e6", |value| {
            value.as_number().filter(|alpha| (0.0..=1e6).contains(alpha))
        })
    };
    Ok(Als {
        rank: defaults.integer("rank", 1..=MAX_RANK as i64)? as usize,
        l2: defaults.get("l2", penalty_or_auto)?,
        implicit,
        alpha: defaults.get("alpha", alpha)?,
        nonnegative,
        biases,
        bias_l2: defaults.get("bias_l2", non_negative)?,
        max_iter: defaults.integer("max_iter", 1..=1_000_000)? as usize,
        seed: seed(options)?,
    })
}

struct Training {
    options: GroupOptions,
    counts: RowCounts,
    /// The least and the greatest rating.
    range: [f64; 2],
    ratings: Ratings,
}

impl Training {
    fn widen(&mut self, [least, greatest]: [f64; 2]) {
        self.range = [self.range[0].min(least), self.range[1].max(greatest)];
    }
}

impl Aggregation for Training {
    fn new(query: &Query) -> Self {
        let (options, counts) = Default::default();
        Self {
            options,
            counts,
            range: [LARGEST_RATING, -LARGEST_RATING],
            ratings: Ratings::new(query.runtime.host()),
        }
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let args = self.options.read(&SIGNATURE, args)?;
        let (users, items) = (IdColumn::new(&args[0])?, IdColumn::new(&args[1])?);
        for (row, rating) in doubles(&args[2])?.iter().enumerate() {
            let rating = rating.filter(|rating| !rating.is_nan());
            let (Some(user), Some(item), Some(rating)) = (users.get(row), items.get(row), rating) else {
                self.counts.skipped += 1;
                continue;
            };
            if rating.abs() > LARGEST_RATING {
                return exec_err!(
                    "found the rating {rating:e}, past the limit of {LARGEST_RATING:e}; scale the ratings down"
                );
            }
            self.counts.used += 1;
            self.widen([rating; 2]);
            self.ratings.push(user, item, rating as f32).map_err(sql_error)?;
        }
        self.ratings.reserve().map_err(sql_error)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.options.merge(other.options)?;
        self.counts.add(other.counts);
        self.widen(other.range);
        self.ratings.merge(other.ratings).map_err(sql_error)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let Self { options, counts, range: [least, greatest], ratings } =
            std::mem::replace(self, Self::new(query));
        if ratings.is_empty() {
            return model_type().try_into();
        }
        let options = options.get(&DOC)?;
        let settings = parse(&options)?;
        if settings.implicit && least < 0.0 {
            return exec_err!(
                "found the rating {least}, but implicit feedback is a count, and cannot be negative; filter such rows out"
            );
        }
        if !settings.implicit && least == greatest {
            query.warn(&format!(
                "every rating is {least}, so all items will score alike; for events, add {{implicit: true}}"
            ));
        } else if !settings.implicit && options.get("alpha").is_some() {
            query.warn("alpha has no effect on ratings; for counts of events, add {implicit: true}");
        }
        let (solution, l2) = query.runtime.in_parallel(|| settings.fit(ratings).map_err(sql_error))?;
        // Each user and each item counts as a feature.
        let ids = solution.model.users.ids.len() + solution.model.items.ids.len();
        let group =
            Group { query, options, layout: Arc::new(Layout::new(ids as u32, Recipe::SparseVector)), counts };
        group.model(
            ALS,
            solution,
            |model| Unsupervised::Factors(model.into()),
            json!(Als { l2: Some(l2), ..settings }),
        )
    }

    fn unreserved_bytes(&self) -> usize {
        self.ratings.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.ratings.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        let header = to_json(&(&self.options, self.counts, self.range));
        let (ids, ratings) = self.ratings.save().map_err(sql_error)?;
        let mut sections = vec![header.as_bytes(), bytemuck::cast_slice(&ratings)];
        sections
            .extend(ids.iter().map(Ids::parts).flat_map(|(ends, bytes)| [bytemuck::cast_slice(ends), bytes]));
        Ok(join_sections(Vec::new(), &sections))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let ((options, counts, range), ratings) = (sections.json()?, sections.numbers()?);
        let mut ids = || Ids::from_parts(&sections.numbers()?, sections.bytes()?).ok_or_else(damaged);
        let ratings = Ratings::load(query.runtime.host(), [ids()?, ids()?], &ratings).map_err(sql_error)?;
        Ok(Self { options, counts, range, ratings })
    }
}
