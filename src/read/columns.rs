//! Column names: making them distinct, and matching those of several files.

use datafusion::common::{Result, exec_err};
use foldhash::{HashMap, HashSet};

use super::files::InputFile;

pub const MAX_COLUMNS: usize = 100_000;

/// Trims the names, calls an empty one `column_3` by its position, and a repeated one `name_2`.
pub fn distinct_names(given: &[String]) -> Vec<String> {
    let trim = |name| str::trim_matches(name, |letter: char| letter.is_whitespace() || letter == '\u{feff}');
    let reserved: HashSet<&str> = given.iter().map(|name| trim(name)).collect();
    let mut uses: HashMap<String, usize> = HashMap::default();
    let mut names = Vec::with_capacity(given.len());
    for (position, name) in given.iter().map(|name| trim(name)).enumerate() {
        let stem = if name.is_empty() { format!("column_{}", position + 1) } else { name.to_owned() };
        let count = uses.entry(stem.clone()).or_default();
        names.push(loop {
            *count += 1;
            let candidate = if *count == 1 { stem.clone() } else { format!("{stem}_{count}") };
            if candidate == name || !reserved.contains(candidate.as_str()) {
                break candidate;
            }
        });
    }
    names
}

/// The columns of all the files, in order of first appearance.
#[derive(Default)]
pub struct ColumnUnion {
    pub names: Vec<String>,
    /// For each file, its name and the position of each of its columns.
    files: Vec<(String, Vec<usize>)>,
}

impl ColumnUnion {
    /// Gives the position in the union of each of `names`. The exact spelling wins over another letter case.
    pub fn add(&mut self, file: &InputFile, names: &[String]) -> Result<Vec<usize>> {
        let known = self.names.len();
        let exact: HashMap<&str, usize> = self.names.iter().map(String::as_str).zip(0..).collect();
        let own: HashSet<&str> = names.iter().map(String::as_str).collect();
        let unclaimed = self.names.iter().zip(0..).filter(|(name, _)| !own.contains(name.as_str()));
        let mut folded: HashMap<String, usize> =
            unclaimed.map(|(name, position)| (name.to_lowercase(), position)).collect();
        let mut new_names = Vec::new();
        let mut positions = Vec::with_capacity(names.len());
        for name in names {
            let found = exact.get(name.as_str()).copied().or_else(|| folded.remove(&name.to_lowercase()));
            positions.push(found.unwrap_or_else(|| {
                new_names.push(name.clone());
                known + new_names.len() - 1
            }));
        }
        if known > 0 && !names.is_empty() && new_names.len() == names.len() {
            return exec_err!(
                "'{}' shares no column with '{}'; choose the files with a glob such as 'folder/*.csv'",
                file.name,
                self.files[0].0
            );
        }
        self.names.extend(new_names);
        if self.names.len() > MAX_COLUMNS {
            return exec_err!("'{}' has over {MAX_COLUMNS} columns, which is the limit", file.name);
        }
        self.files.push((file.name.clone(), positions.clone()));
        Ok(positions)
    }

    /// For each column of the union, its position in the file that was added as number `file`.
    pub fn positions_in(&self, file: usize) -> Vec<Option<usize>> {
        let mut positions = vec![None; self.names.len()];
        for (position, &column) in self.files[file].1.iter().enumerate() {
            positions[column] = Some(position);
        }
        positions
    }

    pub fn note_on_missing(&self) -> Option<String> {
        let lacking: Vec<_> =
            (0..self.files.len()).filter(|&file| self.files[file].1.len() < self.names.len()).collect();
        let &first = lacking.first()?;
        let column = self.positions_in(first).iter().position(Option::is_none)?;
        Some(format!(
            "{} of {} files lack some columns, which are NULL there; '{}' has no column {}",
            lacking.len(),
            self.files.len(),
            self.files[first].0,
            self.names[column]
        ))
    }
}
