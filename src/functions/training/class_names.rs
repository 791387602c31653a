//! The classes of a label that has many.
//!
//! Until all rows are in, a row's label is a *key*: a hash of its class's text. So rows can move between
//! partitions and workers as they are. Then the classes are put in order, and the keys become their numbers.

use ctrsql_learn::classes::{MAX_CLASSES, relabelled};
use ctrsql_learn::rows::RowStore;
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::charts::text::abridged;
use crate::error::sql_error;
use crate::functions::features::class_labels::class_order;

/// A double holds it exactly.
#[inline]
pub fn class_key(text: &str) -> f64 {
    (xxh3_64(text.as_bytes()) >> 11) as f64
}

/// Each class's text, by its key.
#[derive(Default, Serialize, Deserialize)]
pub struct ClassNames(HashMap<u64, String>);

impl ClassNames {
    #[inline]
    pub fn add(&mut self, key: f64, text: &str) -> Result<()> {
        match self.0.get(&(key as u64)) {
            Some(known) if known == text => Ok(()),
            Some(known) => exec_err!("the classes '{known}' and '{text}' have the same hash; rename one"),
            None if self.0.len() == MAX_CLASSES => exec_err!(
                "the label has over {MAX_CLASSES} classes, which is the limit; merge the rare ones, or if it is a \
                 quantity use a regression"
            ),
            None => {
                self.0.insert(key as u64, text.to_owned());
                Ok(())
            }
        }
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        other.0.iter().try_for_each(|(&key, text)| self.add(key as f64, text))
    }

    pub fn check_count(&self, rows: u64) -> Result<()> {
        match self.0.values().next().filter(|_| self.0.len() == 1) {
            None => Ok(()),
            Some(only) => exec_err!(
                "the {rows} rows hold one class only, '{}'; train on rows of several classes, and check the label, \
                 the filter and each group",
                abridged(only, 40)
            ),
        }
    }

    /// Replaces the rows' keys by their classes' numbers, and gives the texts in that order.
    pub fn number(&self, rows: &mut RowStore) -> Result<Vec<String>> {
        if self.0.is_empty() {
            return Ok(Vec::new());
        }
        let mut classes: Vec<(&u64, &String)> = self.0.iter().collect();
        classes.sort_by(|a, b| class_order(a.1, b.1));
        let numbers: HashMap<u64, f64> =
            classes.iter().zip(0..).map(|(class, n)| (*class.0, f64::from(n))).collect();
        rows.seal();
        let number_of = |key: f64| numbers.get(&(key as u64)).copied().unwrap_or(f64::NAN);
        *rows = relabelled(rows, number_of).map_err(sql_error)?;
        Ok(classes.into_iter().map(|class| class.1.clone()).collect())
    }
}
