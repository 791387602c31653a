//! Every combination of the values that `tune` is given for a learner's options.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StringViewArray};
use datafusion::common::{Result, plan_err};

use crate::functions::support::options::Setting;

const MAX_SETTINGS: usize = 1000;

pub struct Grid {
    pub names: Vec<String>,
    /// A value for each name. The last name's changes fastest.
    pub settings: Vec<Vec<Setting>>,
}

impl Grid {
    /// A value that is not a list is the only one of its option.
    pub fn new(given: &[(String, Setting)]) -> Result<Self> {
        let mut settings = vec![Vec::new()];
        for (name, values) in given {
            let values = match values {
                Setting::List(values) => &values[..],
                only => std::slice::from_ref(only),
            };
            if values.is_empty() {
                return plan_err!(
                    "the grid has no values for '{name}'; list some, as in {{{name}: [1, 10]}}"
                );
            }
            if settings.len() * values.len() > MAX_SETTINGS {
                return plan_err!(
                    "the grid has over {MAX_SETTINGS} settings, which is the limit; list fewer values"
                );
            }
            let extend = |earlier: Vec<Setting>| {
                values.iter().map(move |value| [&earlier[..], &[as_typed(value)]].concat())
            };
            settings = settings.into_iter().flat_map(extend).collect();
        }
        Ok(Self { names: given.iter().map(|(name, _)| name.to_lowercase()).collect(), settings })
    }

    pub fn entries(&self, setting: &[Setting]) -> Vec<(String, Setting)> {
        self.names.iter().cloned().zip(setting.iter().cloned()).collect()
    }

    /// One option's value in each setting, in the narrowest type that holds them.
    pub fn column(&self, option: usize) -> ArrayRef {
        let values = || {
            self.settings
                .iter()
                .map(|setting| Some(&setting[option]).filter(|value| **value != Setting::Null))
        };
        let all = |fits: fn(&Setting) -> bool| values().flatten().all(fits);
        if all(|value| matches!(value, Setting::Boolean(_))) {
            Arc::new(values().map(|value| Some(*value? == Setting::Boolean(true))).collect::<BooleanArray>())
        } else if all(|value| matches!(value, Setting::Integer(integer) if i64::try_from(*integer).is_ok())) {
            Arc::new(values().map(|value| Some(value?.as_integer()? as i64)).collect::<Int64Array>())
        } else if all(|value| value.as_number().is_some()) {
            Arc::new(values().map(|value| value?.as_number()).collect::<Float64Array>())
        } else {
            let text = |value: &Setting| value.as_text().map_or_else(|| value.to_string(), str::to_owned);
            Arc::new(values().map(|value| value.map(text)).collect::<StringViewArray>())
        }
    }
}

/// A list has one type, so numbers beside `'auto'` come as text.
fn as_typed(value: &Setting) -> Setting {
    value.as_text().and_then(|text| text.parse().ok()).map_or_else(|| value.clone(), Setting::Number)
}
