//! A trained model, for Rust programs that score with no SQL.

use std::fmt;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, ListArray, RecordBatch, StringViewArray, StructArray,
};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, exec_err};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use crate::functions::classes::{class_probabilities, predict_class};
use crate::functions::inspecting::{column_roles, feature_importance, model_weights};
use crate::functions::scoring::{Features, explain, features_of, input_columns, predict_vectors};
use crate::functions::{FittedTableFunction, NameIndex};
use crate::values::{self, Decode, Payloads, Unsupervised, is_model, is_unsupervised, is_vector};

/// A model from any of the `*_train` functions. It is cheap to clone, and threads may share it.
///
/// It scores raw columns as `predict(model, cols)` does: by name, in any order and letter case. A model of k-means,
/// LDA or ALS can be held and passed to SQL, but its methods that score give an error.
///
/// ```
/// use ctrsql::datafusion::scalar::ScalarValue;
///
/// # #[tokio::main]
/// # async fn main() -> ctrsql::datafusion::common::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("ctr.parquet");
/// # let engine = ctrsql::Engine::builder().variable("path", path.to_string_lossy()).build()?;
/// # engine.query("COPY (SELECT logreg_train(hash_features(site), click, {l2: 0}) AS model
/// #     FROM (VALUES ('a', 0), ('a', 1), ('b', 0), ('b', 1), ('b', 1), ('b', 1)) AS t(site, click)) TO $path").await?;
/// // Trained on a log in which site b has three clicks in four rows.
/// let model = ctrsql::Model::load(&path)?;
/// assert_eq!((model.kind(), model.columns()?), ("logreg", vec!["site".to_owned()]));
/// let probability = model.predict_row(&[("site", ScalarValue::from("b"))])?;
/// assert!((probability - 0.75).abs() < 1e-6);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Model {
    value: Arc<StructArray>,
    decoded: Decoded,
}

#[derive(Clone)]
enum Decoded {
    Predictor(Arc<values::Model>),
    /// From k-means, LDA or ALS, which only SQL applies.
    Unsupervised(Arc<values::Model<Unsupervised>>),
}

impl Model {
    /// Reads a local Parquet file that holds one model, as `COPY` writes it. Other columns are passed over.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let read = || {
            let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(path)?)?;
            let fields = reader.schema().fields().iter().enumerate();
            let columns: Vec<usize> =
                fields.filter(|(_, field)| is_model(field.data_type())).map(|(column, _)| column).collect();
            let rows = reader.metadata().file_metadata().num_rows();
            if columns.len() != 1 || rows != 1 {
                return exec_err!(
                    "it has {} model columns and {rows} rows, and must hold exactly one model",
                    columns.len()
                );
            }
            let (schema, mask) =
                (reader.schema().project(&columns)?, ProjectionMask::roots(reader.parquet_schema(), columns));
            let batches = reader.with_projection(mask).build()?.collect::<Result<Vec<_>, _>>()?;
            Self::from_array(concat_batches(&Arc::new(schema), &batches)?.column(0), 0)
        };
        // The Parquet reader panics on some damaged files.
        let read = std::panic::catch_unwind(read).unwrap_or_else(|_| exec_err!("the file is damaged"));
        read.map_err(|error| {
            exec_datafusion_err!("cannot load a model from '{}': {}", path.display(), error.message())
        })
    }

    /// Takes the model in one row of a query's result.
    pub fn from_array(array: &dyn Array, row: usize) -> Result<Self> {
        let Some(models) = array.as_struct_opt().filter(|models| is_model(models.data_type())) else {
            return exec_err!("expected a column of models, not {}", array.data_type());
        };
        let Some(payload) = (row < models.len())
            .then(|| Payloads::new(models))
            .transpose()?
            .and_then(|payloads| payloads.get(row))
        else {
            return exec_err!("row {row} of {} holds no model", models.len());
        };
        Ok(Self {
            value: Arc::new(models.slice(row, 1)),
            decoded: match is_unsupervised(&payload.0) {
                true => Decoded::Unsupervised(Arc::new(Decode::decode(&payload.0)?)),
                false => Decoded::Predictor(Arc::new(Decode::decode(&payload.0)?)),
            },
        })
    }

    /// The model as a SQL value, with the readable fields `rows`, `loss`, `options` and the others.
    pub fn to_scalar(&self) -> ScalarValue {
        ScalarValue::Struct(Arc::clone(&self.value))
    }

    /// The learner: `logreg`, `gbdt` and so on.
    pub fn kind(&self) -> &str {
        match &self.decoded {
            Decoded::Predictor(model) => &model.kind,
            Decoded::Unsupervised(model) => &model.kind,
        }
    }

    /// Whether its predictions are probabilities, and not a regression's values or an SVM's margins.
    pub fn predicts_probability(&self) -> bool {
        self.decoded().is_ok_and(values::Model::gives_probabilities)
    }

    /// The classes of a model of many, in the order of their probabilities.
    pub fn classes(&self) -> Option<&[String]> {
        Some(&self.decoded().ok()?.predictor.classes()?.names)
    }

    /// The names of the raw columns that it reads. It fails for a model that can score only vectors.
    pub fn columns(&self) -> Result<Vec<String>> {
        Ok(input_columns(self.decoded()?)?.into_iter().map(|input| input.name).collect())
    }

    /// The rows of the SQL function `column_roles`.
    pub fn column_roles(&self) -> Result<RecordBatch> {
        let columns = match &self.decoded {
            Decoded::Predictor(model) => column_roles::of_layout(&model.layout, &model.stages),
            Decoded::Unsupervised(model) => column_roles::of_layout(&model.layout, &model.stages),
        };
        table(&column_roles::FUNCTION, columns)
    }

    /// The rows of the SQL function `model_weights`. It fails for trees and networks.
    pub fn weights(&self) -> Result<RecordBatch> {
        table(&model_weights::FUNCTION, model_weights::rows(self.decoded()?)?)
    }

    /// The rows of the SQL function `feature_importance`.
    pub fn feature_importance(&self) -> Result<RecordBatch> {
        table(&feature_importance::FUNCTION, feature_importance::rows(self.decoded()?)?)
    }

    /// Scores each row of raw columns. Extra columns are ignored, and a missing one is an error.
    pub fn predict(&self, batch: &RecordBatch) -> Result<Float64Array> {
        with_columns(batch, |features| self.score(features))
    }

    /// Scores one row, given as the names and values of its columns.
    pub fn predict_row(&self, row: &[(&str, ScalarValue)]) -> Result<f64> {
        let names = NameIndex::new(row.iter().map(|(name, _)| *name));
        let arrays = row.iter().map(|(_, value)| value.to_array()).collect::<Result<Vec<_>>>()?;
        Ok(self.score(Features::Columns { names: &names, arrays: &arrays, rows: 1 })?.value(0))
    }

    /// Scores a column of vectors, which must be made as the training ones were.
    pub fn predict_vectors(&self, vectors: &ArrayRef) -> Result<Float64Array> {
        self.score(Features::Vectors(vectors))
    }

    /// For each row of raw columns, the list that the SQL function `contributions` gives.
    pub fn contributions(&self, batch: &RecordBatch, top: Option<usize>) -> Result<ListArray> {
        Ok(with_columns(batch, |features| explain(self.decoded()?, features, top))?.as_list().clone())
    }

    /// For a model of many classes, each row's likeliest. The batch has raw columns, or just a column of vectors.
    pub fn predict_class(&self, batch: &RecordBatch) -> Result<StringViewArray> {
        Ok(with_features(batch, |features| predict_class(self.decoded()?, features))?
            .as_string_view()
            .clone())
    }

    /// The same for the lists that the SQL function `class_probabilities` gives.
    pub fn class_probabilities(&self, batch: &RecordBatch) -> Result<ListArray> {
        Ok(with_features(batch, |features| class_probabilities(self.decoded()?, features))?.as_list().clone())
    }

    fn score(&self, features: Features) -> Result<Float64Array> {
        predict_vectors(self.decoded()?, &features_of(self.decoded()?, features, None)?)
    }

    pub(crate) fn decoded(&self) -> Result<&values::Model> {
        match &self.decoded {
            Decoded::Predictor(model) => Ok(model),
            Decoded::Unsupervised(model) => Err(Unsupervised::gives_no_label(&model.kind)),
        }
    }
}

fn with_columns<T>(batch: &RecordBatch, apply: impl FnOnce(Features) -> T) -> T {
    let names = NameIndex::new(batch.schema_ref().fields().iter().map(|field| field.name().as_str()));
    apply(Features::Columns { names: &names, arrays: batch.columns(), rows: batch.num_rows() })
}

fn with_features<T>(batch: &RecordBatch, apply: impl FnOnce(Features) -> T) -> T {
    match batch.columns() {
        [only] if is_vector(only.data_type()) => apply(Features::Vectors(only)),
        _ => with_columns(batch, apply),
    }
}

fn table(function: &FittedTableFunction, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
    let fields = function.columns.iter().map(|(name, data_type)| Field::new(*name, data_type.clone(), true));
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields.collect::<Vec<_>>())), columns)?)
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("kind", &self.kind()).finish_non_exhaustive()
    }
}
