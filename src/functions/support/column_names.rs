//! Finds a column by its name, in any letter case.

use datafusion::common::{Result, plan_err};
use foldhash::HashMap;

pub fn same_name(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

/// The one name that is `wanted`: spelt exactly so, or else in another letter case.
pub fn find_name<'a>(names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Result<Option<usize>> {
    for matches in [|a: &str, b: &str| a == b, same_name] {
        let mut found = names.clone().enumerate().filter(|(_, name)| matches(name, wanted));
        match (found.next(), found.next()) {
            (Some((position, _)), None) => return Ok(Some(position)),
            (Some((_, a)), Some((_, b))) => {
                return plan_err!("'{wanted}' could be column {a} or {b}; list only the one that you mean");
            }
            _ => {}
        }
    }
    Ok(None)
}

/// [`find_name`] in constant time, for lists of thousands of columns.
#[derive(Clone, Debug, Default)]
pub struct NameIndex(HashMap<String, Vec<(usize, String)>>);

impl NameIndex {
    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut index = Self::default();
        for (position, name) in names.enumerate() {
            index.0.entry(lower(name)).or_default().push((position, name.to_owned()));
        }
        index
    }

    pub fn find(&self, wanted: &str) -> Result<Option<usize>> {
        let Some(alike) = self.0.get(wanted).or_else(|| self.0.get(&lower(wanted))) else { return Ok(None) };
        Ok(find_name(alike.iter().map(|(_, name)| name.as_str()), wanted)?.map(|found| alike[found].0))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.values().flatten().map(|(_, name)| name.as_str())
    }
}

fn lower(name: &str) -> String {
    name.chars().flat_map(char::to_lowercase).collect()
}
