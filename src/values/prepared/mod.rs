//! Fitted preparation steps as Arrow values. docs/formats.md describes their payloads.

mod calibrator;
mod columns;
mod step;
mod vectors;

use super::cache::DecodedCache;
pub use calibrator::Calibrator;
pub use columns::{Edges, LevelEvidence, TargetRates, cell_list_sections, read_cell_list};
pub use step::{BINS, CALIBRATE, IDF, IMPUTE, PCA, RowCounts, SCALE, Step, TARGET_ENCODE, WOE};
pub use vectors::{Imputer, Projector, Scaler, VectorStep, Weighter};

#[derive(Default)]
pub struct DecodedSteps {
    pub imputers: DecodedCache<Imputer>,
    pub scalers: DecodedCache<Scaler>,
    pub projectors: DecodedCache<Projector>,
    pub weighters: DecodedCache<Weighter>,
    pub calibrators: DecodedCache<Calibrator>,
    pub edges: DecodedCache<Edges>,
    pub evidence: DecodedCache<LevelEvidence>,
    pub target_rates: DecodedCache<TargetRates>,
}
