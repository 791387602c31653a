//! What a model stores of its categories, and how it computes a row's inputs from them.

/// A split on a set tells apart this many levels, as the bits of a word. Level 0 stands for all others.
pub const SET_LEVELS: usize = 64;
/// The most categories in a combination, as in CatBoost.
pub const MAX_COMBINED: usize = 4;

/// A number that the trees split on, computed from a row's levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// The level of this category, or 0 if it is not below [`SET_LEVELS`].
    Level(u32),
    /// The mean label of the row's cell in this table.
    Mean(u32),
    /// The rows of the row's cell in this table.
    Count(u32),
}

/// The statistics of one category, or of one combination.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub categories: Vec<u32>,
    /// Each cell's [`key`], rising.
    pub keys: Vec<u64>,
    /// Each cell's mean label less the prior, and its number of rows. Both are 0 for a cell that is not listed.
    pub statistics: Vec<[f32; 2]>,
}

/// A category's levels are numbered from 1, the most frequent first. A row with none of them has level 0.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Categories {
    /// Where each category's levels end, in one list of all levels.
    pub ends: Vec<u32>,
    /// The mean label of all training rows.
    pub prior: f64,
    pub tables: Vec<Table>,
    pub inputs: Vec<Input>,
}

/// A cell's key with one more category, which has `levels` levels: the cell's levels are its digits.
#[inline(always)]
pub fn key(before: u64, levels: usize, level: u32) -> u64 {
    before.wrapping_mul(levels as u64 + 1).wrapping_add(level.into())
}

impl Categories {
    /// How many levels all categories have.
    pub fn levels(&self) -> usize {
        self.ends.last().map_or(0, |&end| end as usize)
    }

    /// A category's part of the list of all levels.
    #[inline]
    pub fn span(&self, category: u32) -> std::ops::Range<usize> {
        let start = category.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        start as usize..self.ends[category as usize] as usize
    }

    /// The categories that an input is computed from.
    pub fn sources<'a>(&'a self, input: &'a Input) -> &'a [u32] {
        match input {
            Input::Level(category) => std::slice::from_ref(category),
            Input::Mean(table) | Input::Count(table) => &self.tables[*table as usize].categories,
        }
    }

    pub fn is_sound(&self) -> bool {
        let is_category = |&category: &u32| (category as usize) < self.ends.len();
        let is_table = |table: &Table| {
            (1..=MAX_COMBINED).contains(&table.categories.len())
                && table.categories.iter().all(is_category)
                && table.keys.len() == table.statistics.len()
                && table.keys.is_sorted_by(|a, b| a < b)
                && table.statistics.as_flattened().iter().all(|number| number.is_finite())
        };
        self.prior.is_finite()
            && self.ends.first() != Some(&0)
            && self.ends.is_sorted_by(|a, b| a < b)
            && self.tables.iter().all(is_table)
            && self.inputs.iter().all(|input| match input {
                Input::Level(category) => is_category(category),
                Input::Mean(table) | Input::Count(table) => (*table as usize) < self.tables.len(),
            })
    }

    /// Records in `levels` that a row has the level at this place in the list of all levels. Should a row
    /// have several of one category, the most frequent counts.
    #[inline]
    pub fn note_level(&self, place: usize, levels: &mut [u32]) {
        let category = self.ends.partition_point(|&end| end as usize <= place);
        if let Some(known) = levels.get_mut(category) {
            let level = (place - self.span(category as u32).start) as u32 + 1;
            *known = if *known == 0 { level } else { level.min(*known) };
        }
    }

    /// Computes each input from the row's level of each category.
    #[inline]
    pub fn compute(&self, levels: &[u32], values: &mut [f64]) {
        // A table's two inputs stand together, so one search serves both.
        let mut found = (u32::MAX, [0.0; 2]);
        let mut statistics = |number: u32| {
            if found.0 != number {
                let table = &self.tables[number as usize];
                let digit = |before, &category: &u32| {
                    key(before, self.span(category).len(), levels[category as usize])
                };
                let cell = table.keys.binary_search(&table.categories.iter().fold(0, digit));
                found = (number, cell.map_or([0.0; 2], |cell| table.statistics[cell]));
            }
            found.1
        };
        for (input, value) in self.inputs.iter().zip(values) {
            *value = match *input {
                Input::Level(category) => set_level(levels[category as usize]).into(),
                Input::Mean(table) => statistics(table)[0].into(),
                Input::Count(table) => statistics(table)[1].into(),
            };
        }
    }

    /// Keeps the inputs that `is_used` marks, and the tables and categories that they need. Returns the
    /// places of the levels that remain.
    pub fn retain(&mut self, is_used: &[bool]) -> Vec<usize> {
        let mut inputs: Vec<Input> = self
            .inputs
            .iter()
            .zip(is_used)
            .filter(|(_, is_used)| **is_used)
            .map(|(&input, _)| input)
            .collect();
        let (mut tables, mut last) = (Vec::new(), None);
        for input in &mut inputs {
            if let Input::Mean(table) | Input::Count(table) = input {
                if last.replace(*table) != Some(*table) {
                    tables.push(std::mem::take(&mut self.tables[*table as usize]));
                }
                *table = tables.len() as u32 - 1;
            }
        }
        let (mut numbers, mut places, mut ends) = (vec![None; self.ends.len()], Vec::new(), Vec::new());
        let of_inputs = inputs.iter_mut().filter_map(|input| match input {
            Input::Level(category) => Some(category),
            Input::Mean(_) | Input::Count(_) => None,
        });
        for category in of_inputs.chain(tables.iter_mut().flat_map(|table| &mut table.categories)) {
            let span = self.span(*category);
            *category = *numbers[*category as usize].get_or_insert_with(|| {
                places.extend(span);
                ends.push(places.len() as u32);
                ends.len() as u32 - 1
            });
        }
        *self = Self { ends, prior: self.prior, tables, inputs };
        places
    }
}

/// The value of an [`Input::Level`].
#[inline(always)]
pub fn set_level(level: u32) -> u8 {
    if (level as usize) < SET_LEVELS { level as u8 } else { 0 }
}
