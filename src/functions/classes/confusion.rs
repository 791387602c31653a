//! Counts the rows of each actual and predicted class, for the metrics and the confusion matrix.

use std::collections::BTreeMap;

use ctrsql_learn::classes::MAX_CLASSES;
use ctrsql_learn::stats::multiclass::class_loss;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::functions::features::class_labels::{class_order, class_texts};
use crate::functions::support::arguments::{doubles, list_item, plain};
use crate::functions::support::targets::Targets;

/// A model's classes, and as many that it never saw.
const MAX_COUNTED_CLASSES: usize = 2 * MAX_CLASSES;
/// A row's probabilities may miss 1 by this much, as when they were rounded.
const SUM_TOLERANCE: f64 = 0.01;

#[derive(Default, Serialize, Deserialize)]
pub struct Confusion {
    /// Each class's number, in the order of first sight.
    numbers: HashMap<String, usize>,
    /// For each actual class, the weight of each predicted one.
    cells: Vec<BTreeMap<usize, f64>>,
    /// The summed log loss. `None` if there were no probabilities.
    pub loss: Option<f64>,
    /// The weight of the rows whose class is not among their probabilities.
    pub unseen: f64,
}

impl Confusion {
    #[inline]
    fn number(&mut self, class: &str) -> Result<usize> {
        if let Some(&number) = self.numbers.get(class) {
            return Ok(number);
        }
        if self.cells.len() == MAX_COUNTED_CLASSES {
            return exec_err!(
                "found over {MAX_COUNTED_CLASSES} classes, which is the limit; check the label"
            );
        }
        self.numbers.insert(class.to_owned(), self.cells.len());
        self.cells.push(BTreeMap::new());
        Ok(self.cells.len() - 1)
    }

    #[inline]
    fn count(&mut self, actual: &str, predicted: &str, weight: f64) -> Result<()> {
        let (actual, predicted) = (self.number(actual)?, self.number(predicted)?);
        let cell = self.cells[actual].entry(predicted).or_default();
        *cell += weight;
        if cell.is_finite() { Ok(()) } else { exec_err!("the weights overflow when summed; scale them down") }
    }

    /// Takes the labels, the predicted classes or the lists of probabilities, and perhaps the weights.
    pub fn add(&mut self, args: &[ArrayRef]) -> Result<()> {
        let [labels, predictions, weights @ ..] = args else { return exec_err!("an argument is missing") };
        let weights = Targets::of_numbers(&Float64Array::from_value(0.0, labels.len()), weights.first())?;
        let weight = |row: usize| weights.get(row).map(|target| target.1).filter(|&weight| weight > 0.0);
        if list_item(predictions.data_type()).is_some() {
            return self.add_probabilities(labels, predictions, weight);
        }
        // Beside numbers, false and true are 0 and 1.
        let texts = |own: &ArrayRef, other: &ArrayRef| match plain(own.data_type()) {
            DataType::Boolean if plain(other.data_type()).is_numeric() => class_texts(&doubles(own)?),
            _ => class_texts(own),
        };
        for (row, pair) in texts(labels, predictions)?.iter().zip(&texts(predictions, labels)?).enumerate() {
            if let ((Some(actual), Some(predicted)), Some(weight)) = (pair, weight(row)) {
                self.count(actual, predicted, weight)?;
            }
        }
        Ok(())
    }

    fn add_probabilities(
        &mut self,
        labels: &ArrayRef,
        lists: &ArrayRef,
        weight: impl Fn(usize) -> Option<f64>,
    ) -> Result<()> {
        let item = list_item(lists.data_type()).cloned().unwrap_or(DataType::Null);
        let lists = cast(lists, &DataType::new_large_list(item, true))?;
        let lists = lists.as_list::<i64>();
        let field = |name: &str| lists.values().as_struct_opt()?.column_by_name(name);
        let (Some(classes), Some(probabilities)) = (field("class"), field("probability")) else {
            return exec_err!("the list must hold {{class, probability}}, as class_probabilities gives");
        };
        let (classes, probabilities) = (class_texts(classes)?, doubles(probabilities)?);
        for (row, (actual, span)) in class_texts(labels)?.iter().zip(lists.offsets().windows(2)).enumerate() {
            let (Some(actual), Some(weight), true) = (actual, weight(row), lists.is_valid(row)) else {
                continue;
            };
            let (mut best, mut own, mut total) = (("", -1.0), None, 0.0);
            for entry in span[0] as usize..span[1] as usize {
                let (class, p) = (classes.value(entry), probabilities.value(entry));
                if classes.is_null(entry) || probabilities.is_null(entry) || lists.values().is_null(entry) {
                    return exec_err!(
                        "found a class or a probability that is NULL; make the whole list NULL"
                    );
                }
                if !(0.0..=1.0).contains(&p) {
                    return exec_err!(
                        "found the probability {p}, outside [0, 1]; pass probabilities, or the classes"
                    );
                }
                best = if p > best.1 { (class, p) } else { best };
                own = if class == actual { Some(p) } else { own };
                total += p;
            }
            if (total - 1.0).abs() > SUM_TOLERANCE {
                return exec_err!(
                    "a row's probabilities sum to {total}, and must sum to 1; list every class"
                );
            }
            *self.loss.get_or_insert(0.0) += weight * class_loss(own.unwrap_or(0.0));
            self.unseen += if own.is_none() { weight } else { 0.0 };
            self.count(actual, best.0, weight)?;
        }
        Ok(())
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.loss = other.loss.map(|loss| loss + self.loss.unwrap_or(0.0)).or(self.loss);
        self.unseen += other.unseen;
        let (names, cells) = other.in_order();
        cells
            .into_iter()
            .try_for_each(|(actual, predicted, weight)| self.count(names[actual], names[predicted], weight))
    }

    /// The classes in order, and the actual class, the predicted class and the weight of each cell that has rows.
    pub fn in_order(&self) -> (Vec<&str>, Vec<(usize, usize, f64)>) {
        let mut classes: Vec<(&str, usize)> =
            self.numbers.iter().map(|(name, &number)| (&**name, number)).collect();
        classes.sort_by(|a, b| class_order(a.0, b.0));
        let mut ranks = vec![0; classes.len()];
        classes.iter().enumerate().for_each(|(rank, class)| ranks[class.1] = rank);
        let mut cells = Vec::new();
        for (actual, own) in self.cells.iter().enumerate() {
            cells.extend(own.iter().map(|(&predicted, &weight)| (ranks[actual], ranks[predicted], weight)));
        }
        cells.sort_by_key(|cell| (cell.0, cell.1));
        (classes.into_iter().map(|class| class.0).collect(), cells)
    }

    pub fn bytes(&self) -> usize {
        const ENTRY_BYTES: usize = 48;
        let names: usize = self.numbers.keys().map(String::len).sum();
        names + ENTRY_BYTES * self.cells.iter().map(|own| 1 + own.len()).sum::<usize>()
    }
}
