//! The kinds of table whose current files are listed in a log.

/// One page of a store's listing. It is enough to tell Iceberg's log from another folder of that name.
pub const LOG_NAMES_LOOKED_AT: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum TableFormat {
    Delta,
    Iceberg,
    Hudi,
    /// The output of a Spark streaming job.
    SparkStream,
}

impl TableFormat {
    pub const ALL: [Self; 4] = [Self::Delta, Self::Iceberg, Self::Hudi, Self::SparkStream];

    pub fn name(self) -> &'static str {
        match self {
            Self::Delta => "Delta",
            Self::Iceberg => "Iceberg",
            Self::Hudi => "Hudi",
            Self::SparkStream => "Spark streaming",
        }
    }

    /// The folder, in the table's own, that holds the log.
    pub const fn log_folder(self) -> &'static str {
        match self {
            Self::Delta => "_delta_log",
            Self::Iceberg => "metadata",
            Self::Hudi => ".hoodie",
            Self::SparkStream => "_spark_metadata",
        }
    }

    /// Whether a file of this name in the log's folder shows such a table. Only Iceberg's folder has a name that others use.
    pub fn is_log_file(self, name: &str) -> bool {
        let is_manifest =
            name.ends_with(".avro") && (name.starts_with("snap-") || name.ends_with("-m0.avro"));
        self != Self::Iceberg || name.contains(".metadata.json") || name == "version-hint.text" || is_manifest
    }
}
