//! The stored form of a calibration.

use bytemuck::cast_slice;
use ctrsql_learn::prepare::calibration::Calibration;
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;
use serde_json::json;

use super::step::{CALIBRATE, Contents, RowCounts, text};
use crate::values::cache::Decode;
use crate::values::envelope::damaged;

pub struct Calibrator(pub Calibration);

impl Calibrator {
    pub fn value(&self, rows: RowCounts) -> Result<ScalarValue> {
        let (method, line, points) = match &self.0 {
            Calibration::Isotonic(points) => ("isotonic", None, Some(points)),
            &Calibration::Platt { slope, intercept } => ("platt", Some([slope, intercept]), None),
        };
        let numbers = points.map_or(line.as_slice(), Vec::as_slice);
        CALIBRATE.value(
            rows,
            Contents {
                features: 1,
                own: vec![
                    text(method),
                    points.map(|points| points.len() as i64).into(),
                    line.map(|line| line[0]).into(),
                    line.map(|line| line[1]).into(),
                ],
                options: json!({"method": method}),
                sections: &[method.as_bytes(), cast_slice(numbers)],
            },
        )
    }
}

impl Decode for Calibrator {
    fn decode(payload: &[u8]) -> Result<Self> {
        let mut sections = CALIBRATE.open(payload)?;
        let (method, numbers) = (sections.bytes()?, sections.numbers::<[f64; 2]>()?);
        let calibration = match (method, &numbers[..]) {
            (b"isotonic", _) => Calibration::Isotonic(numbers),
            (b"platt", &[[slope, intercept]]) => Calibration::Platt { slope, intercept },
            _ => return Err(damaged()),
        };
        calibration.is_sound().then_some(Self(calibration)).ok_or_else(damaged)
    }
}
