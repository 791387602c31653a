//! Replays a table's log into its schema and its current files.

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::engine::arrow_data::ArrowEngineData;
use delta_kernel::scan::ScanMetadata;
use delta_kernel::scan::state::ScanFile;
use delta_kernel::schema::DataType as DeltaType;
use delta_kernel::table_features::ColumnMappingMode;
use delta_kernel::{KernelError, KernelResult, Snapshot};

use super::engine::{TableEngine, ours};
use crate::monitor::Watch;
use crate::read::lake::DELTA_LOG;
use crate::storage::to_io;

pub struct Replayed {
    pub version: u64,
    /// With the names that users see. The fields' metadata has the names and ids in the files.
    pub schema: Schema,
    pub mapping: ColumnMappingMode,
    pub partition_columns: Vec<String>,
    /// In name order, each with its statistics as JSON.
    pub files: Vec<(ScanFile, Option<String>)>,
}

pub fn replay(engine: &TableEngine, version: Option<u64>, watch: &Watch) -> Result<Replayed> {
    let replay = || {
        let builder = Snapshot::builder_for(engine.url());
        let snapshot = version
            .into_iter()
            .fold(builder, |builder, version| builder.at_version(version))
            .build(engine)?;
        let schema = snapshot.schema();
        if let Some(field) = schema.fields().find(|field| has_variant(field.data_type())) {
            return Err(KernelError::unsupported(format!("the type variant, of column {}", field.name())));
        }
        let configuration = snapshot.table_configuration();
        let mut replayed = Replayed {
            version: snapshot.version(),
            schema: schema.as_ref().try_into_arrow()?,
            mapping: configuration.column_mapping_mode(),
            partition_columns: configuration.logical_partition_columns().to_vec(),
            files: Vec::new(),
        };
        for batch in snapshot.scan_builder().build()?.scan_metadata(engine)? {
            if watch.is_cancelled() {
                return Err(ours(exec_datafusion_err!("cancelled")));
            }
            replayed.files.extend(current_files(batch?)?);
        }
        replayed.files.sort_by(|(a, _), (b, _)| a.path.cmp(&b.path));
        Ok(replayed)
    };
    engine.run(replay).map_err(|error| explain(error, engine.shown(), version))
}

/// The kernel would give a variant's encoded bytes.
fn has_variant(data_type: &DeltaType) -> bool {
    match data_type {
        DeltaType::Variant(_) => true,
        DeltaType::Array(array) => has_variant(array.element_type()),
        DeltaType::Map(map) => has_variant(map.key_type()) || has_variant(map.value_type()),
        DeltaType::Struct(fields) => fields.fields().any(|field| has_variant(field.data_type())),
        DeltaType::Primitive(_) => false,
    }
}

fn current_files(batch: ScanMetadata) -> KernelResult<Vec<(ScanFile, Option<String>)>> {
    let files = batch.visit_scan_files(Vec::new(), |files: &mut Vec<_>, file| files.push(file))?;
    // The visitor keeps only the count of rows of the statistics.
    let rows = ArrowEngineData::try_from_engine_data(batch.scan_files.apply_selection_vector()?)?;
    let text = |name| {
        let column =
            rows.record_batch().column_by_name(name).ok_or_else(|| KernelError::missing_column(name))?;
        Ok::<_, KernelError>(cast(column, &DataType::LargeUtf8)?)
    };
    let (paths, statistics) = (text("path")?, text("stats")?);
    let statistics = statistics.as_string::<i64>().iter().enumerate().filter(|(row, _)| paths.is_valid(*row));
    Ok(files.into_iter().zip(statistics.map(|(_, json)| json.map(str::to_owned))).collect())
}

pub fn explain(error: KernelError, table: &str, version: Option<u64>) -> DataFusionError {
    use KernelError::*;
    let unsupported = |what: &str| {
        exec_datafusion_err!(
            "the Delta table '{table}' needs what is not supported ({what}); export it as Parquet"
        )
    };
    match (error, version) {
        (Backtraced { source, .. }, _) => explain(*source, table, version),
        (GenericError { source }, _) if source.is::<DataFusionError>() => {
            source.downcast().map_or_else(DataFusionError::External, |error| *error)
        }
        (Unsupported(what), _) => unsupported(&what),
        (MaxCatalogVersion(_), _) => unsupported("the feature catalogManaged"),
        (Schema(problem), _) if problem.contains("'udt'") => {
            unsupported("a user-defined type, such as Spark ML's vector")
        }
        (Schema(problem), _) if problem.starts_with("Unsupported") => unsupported(&problem),
        (ObjectStore(error), _) => {
            exec_datafusion_err!("cannot read '{table}/{DELTA_LOG}': {}", to_io(error))
        }
        (error @ (FileNotFound(_) | IOError(_)), _) => {
            exec_datafusion_err!("cannot read '{table}/{DELTA_LOG}': {error}")
        }
        (error @ (EmptyLog | MissingVersion(_) | InvalidLogSegment(_) | Generic(_)), Some(version)) => {
            exec_datafusion_err!(
                "'{table}' has no version {version} ({error}); choose one that its {DELTA_LOG} still holds"
            )
        }
        (error, _) => {
            exec_datafusion_err!(
                "cannot read '{table}/{DELTA_LOG}': the Delta log is incomplete or damaged ({error}); restore it"
            )
        }
    }
}
