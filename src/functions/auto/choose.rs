//! Chooses a column's role from its sample. docs/auto-features.md lists the rules in this order.

use ctrsql_learn::roles::{ColumnSample, Leak, Level, Quantity, code_evidence, find_leak};
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use super::elements::for_each_word;
use super::leaves::Leaf;
use super::names::{is_code_name, is_row_name, is_time_name};
use super::numbers::parse_number;
use super::times::{EPOCH_SECONDS, LocalTime, TimeReader, UNITS_PER_SECOND};
use crate::values::auto_columns::{AutoColumn, ColumnRole, HashedLevels, Input, TimeParts, TimeSpelling};

/// Joins the elements of a sampled list.
pub const ELEMENT_SEPARATOR: char = '\u{1}';

/// Text is read as times if this share of it parses, which allows for stray words.
const TIME_SHARE: f64 = 0.98;
/// The same for numbers. It is far above the share of hexadecimal ids that happen to parse.
const NUMBER_SHARE: f64 = 0.6;
/// Unless its name suggests a time, a column of them ends before 2040 and spans at most 30 years, in seconds.
const LATEST_TIME: f64 = 2.2e9;
const LONGEST_SPAN: f64 = 9.5e8;
/// Past 5 years it may be a quantity after all.
const DOUBTFUL_SPAN: f64 = 1.6e8;
/// Up to this share of a row id's values may occur in two different rows.
const REPEATED_IDS: f64 = 0.01;
/// With fewer rows, values may all differ by chance.
const MIN_ID_ROWS: f64 = 20.0;
/// An id may come this many times on average, in copies of its row.
const MAX_COPIES: f64 = 10.0;
/// Whole numbers that all differ are row numbers if they fill at least this share of their range.
const COUNTER_DENSITY: f64 = 0.1;
/// No quantity in a log is this large, and doubles no longer hold every whole number near it.
const HUGE: f64 = 1e15;
/// Text is free text if its values have this many words on average, and are too many to be a list of choices.
const TEXT_WORDS: f64 = 1.8;
const MIN_TEXT_LEVELS: f64 = 100.0;
/// The bins are the cube root of the rows, within these bounds. The upper one limits the weights of a column.
const BINS: (usize, usize) = (4, 32);
/// From this many rows on, the bins are fine enough that a linear model gains nothing from the value beside them.
const BINS_ALONE_ROWS: f64 = 1e6;
/// The most bins then. The sample has about 100 rows of each label for each.
const MAX_BINS_ALONE: usize = 128;
/// With this many buckets for each level, about 6% of levels share one with an earlier level.
const BUCKETS_PER_LEVEL: f64 = 8.0;
/// Room for levels that first occur after the fit.
const MIN_BUCKETS: f64 = 256.0;
/// Longer levels are hashed, to keep the layout small.
const MAX_NAME_BYTES: usize = 64;

/// What all the columns of one fit share.
pub struct Limits {
    pub rows: f64,
    /// The most levels of a column that get an index and a name of their own.
    pub frequent_levels: usize,
    pub buckets: u32,
    /// Whether the vectors are for a linear model.
    pub is_linear: bool,
}

impl Limits {
    fn has_bins_alone(&self) -> bool {
        self.is_linear && self.rows >= BINS_ALONE_ROWS
    }

    pub fn buckets_for(&self, levels: f64) -> u32 {
        let wanted = (BUCKETS_PER_LEVEL * levels).max(MIN_BUCKETS).log2().ceil().exp2();
        wanted.min(self.buckets.into()) as u32
    }
}

/// The column's role and features, and a warning if it seems to leak the label.
pub fn choose(
    leaf: &Leaf,
    sample: &ColumnSample,
    given: Option<ColumnRole>,
    limits: &Limits,
) -> Result<(AutoColumn, Option<String>)> {
    let facts = Facts::new(leaf, sample, limits)?;
    let name = leaf.name();
    let (mut column, mut warning) = (None, None);
    if let Some(role) = given {
        column = Some(facts.as_given(role)?);
    } else if let Some(reason) = facts.why_useless() {
        column = Some(facts.column(ColumnRole::Ignored, reason));
    } else if let Some(leak) = facts.leak() {
        let how = if leak == Leak::Presence { "whether it has a value" } else { "its value" };
        let role = facts.by_content().role;
        let role = if role.gives_features() { role } else { ColumnRole::Category }.name();
        warning = Some(if leak == Leak::Suspect {
            format!(
                "column {name} alone predicts the label almost perfectly; if it is known only after the label is, \
                 leave it out with the option roles: '{name}=ignored'"
            )
        } else {
            column = Some(
                facts.column(ColumnRole::Ignored, format!("leaks the label: {how} gives the label away")),
            );
            format!(
                "column {name} is left out as a leak, since {how} gives the label away; if it is known before the \
                 label is, keep it with the option roles: '{name}={role}'"
            )
        });
    }
    Ok((column.unwrap_or_else(|| facts.by_content()), warning))
}

struct Facts<'a> {
    leaf: &'a Leaf,
    name: String,
    sample: &'a ColumnSample<'a>,
    limits: &'a Limits,
    /// The levels that are numbers, in rising order.
    numbers: Vec<(f64, Level<'a>)>,
    /// Whether the column holds numbers, perhaps as text.
    is_numeric: bool,
    is_whole: bool,
    time: Option<TimeParts>,
}

impl<'a> Facts<'a> {
    fn new(leaf: &'a Leaf, sample: &'a ColumnSample<'a>, limits: &'a Limits) -> Result<Self> {
        let is_scalar = matches!(leaf.input, Input::Text | Input::Number | Input::Float32);
        let numbers = if is_scalar { sample.numbers(parse_number) } else { Vec::new() };
        let is_whole = numbers.iter().all(|(number, _)| number.fract() == 0.0 || number.is_infinite());
        // Whole numbers that someone kept as text are codes, unless a stray word or a sign made them text.
        let numeric_share = numbers.iter().map(|(_, level)| level.rows).sum::<f64>() / sample.present_rows();
        let is_code = |text: &str| matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'+', ..]);
        let is_plain = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
        let is_numeric = is_scalar
            && (leaf.input != Input::Text
                || numeric_share >= NUMBER_SHARE
                    && sample.share(is_code) == 0.0
                    && (!is_whole || !sample.levels.iter().all(|level| is_plain(level.text))));
        let mut facts =
            Self { leaf, name: leaf.name(), sample, limits, numbers, is_numeric, is_whole, time: None };
        facts.time = facts.find_time(false)?;
        Ok(facts)
    }

    /// The seconds between the least and the greatest positive number, if as times since 1970 they are recent.
    fn epoch_span(&self) -> Option<f64> {
        let (least, greatest) =
            (self.numbers.iter().find(|(number, _)| *number > 0.0)?.0, self.numbers.last()?.0);
        let per_second = UNITS_PER_SECOND
            .into_iter()
            .find(|per_second| (EPOCH_SECONDS.start..LATEST_TIME).contains(&(greatest / per_second)))?;
        Some((greatest - least) / per_second)
    }

    fn find_time(&self, is_given: bool) -> Result<Option<TimeParts>> {
        let is_named = is_given || is_time_name(&self.name);
        let range =
            self.numbers.first().zip(self.numbers.last()).map(|(least, greatest)| (least.0, greatest.0));
        if matches!(self.leaf.input, Input::Elements | Input::ValuedElements | Input::Other)
            || range.is_some() && !is_named && is_code_name(&self.name)
        {
            return Ok(None);
        }
        let spellings: &[TimeSpelling] = match range {
            Some(_) if !is_named && self.epoch_span().is_none_or(|span| span > LONGEST_SPAN) => {
                &[TimeSpelling::Yyyymmdd]
            }
            Some(_) => &[TimeSpelling::Yyyymmdd, TimeSpelling::Yymmddhh, TimeSpelling::Epoch],
            None => &[TimeSpelling::Epoch, TimeSpelling::DayFirst, TimeSpelling::MonthFirst],
        };
        for &spelling in spellings {
            let reader = TimeReader::new(spelling, self.leaf.zone.as_deref())?;
            // Logs write 0 or -1 for a time that is missing.
            let levels = || {
                self.sample
                    .levels
                    .iter()
                    .filter(|level| parse_number(level.text).is_none_or(|number| number > 0.0))
            };
            let allowed = if self.leaf.input == Input::Text {
                (1.0 - TIME_SHARE) * self.sample.present_rows()
            } else {
                0.0
            };
            let (mut times, mut unread) = (Vec::<LocalTime>::new(), 0.0);
            for level in levels() {
                match reader.text(level.text) {
                    Some(time) => times.push(time),
                    None if self.leaf.input == Input::Time => {}
                    None => unread += level.rows,
                }
                if unread > allowed {
                    times.clear();
                    break;
                }
            }
            let Some(first) = times.first().filter(|_| is_named || spelling != TimeSpelling::Yymmddhh) else {
                continue;
            };
            let weekday = times.iter().any(|time| time.weekday != first.weekday);
            let hour = times.iter().any(|time| time.hour != first.hour);
            // Numbers that could be times must also vary as times do, unless their name says so.
            if range.is_none() || is_named || hour || weekday {
                return Ok(Some(TimeParts {
                    spelling,
                    zone: self.leaf.zone.clone(),
                    weekday: weekday || is_given,
                    hour: hour || is_given,
                }));
            }
        }
        Ok(None)
    }

    fn column(&self, role: ColumnRole, reason: impl Into<String>) -> AutoColumn {
        let has_digit = |text: &str| text.bytes().any(|byte| byte.is_ascii_digit());
        let is_text = self.leaf.input == Input::Text;
        let is_words = is_text && !self.sample.levels.is_empty() && self.sample.share(has_digit) == 0.0;
        AutoColumn {
            column: self.leaf.column.clone(),
            path: self.leaf.path.clone(),
            input: if is_words { Input::Words } else { self.leaf.input },
            role,
            reason: reason.into(),
            distinct: self.sample.distinct as u64,
            has_missing: self.sample.missing.rows > 0.0 || self.leaf.has_nulls,
            allows_words: false,
            quantity: None,
            omits_value: false,
            time: None,
            levels: None,
        }
    }

    fn why_useless(&self) -> Option<String> {
        let Self { leaf, sample, .. } = self;
        let varies = sample.distinct > 1.0 || sample.missing.rows > 0.0;
        Some(match leaf.input {
            Input::Other => format!("{} gives no features", leaf.described),
            Input::ValuedElements if sample.levels.is_empty() => {
                "no elements, or a vector made from other columns".to_owned()
            }
            _ if sample.levels.is_empty() && sample.distinct <= 1.0 => "always missing".to_owned(),
            // The sample does not keep the elements' numbers.
            Input::ValuedElements => return None,
            _ if !varies => "constant".to_owned(),
            _ => return None,
        })
    }

    fn leak(&self) -> Option<Leak> {
        // An id or a time that rises with the label shows only how the log was put together.
        let is_ordered = self.is_numeric && self.time.is_none() && !self.is_row_id();
        find_leak(self.sample, if is_ordered { &self.numbers } else { &[] })
    }

    fn repeats(&self) -> bool {
        let (sample, rows) = (self.sample, self.sample.present_rows());
        let most_frequent = sample.levels.first().map_or(0.0, |level| level.rows);
        sample.repeated_share > REPEATED_IDS + f64::from(self.sample.missing.rows > 0.0) / sample.distinct
            || rows > MAX_COPIES * sample.distinct
            || most_frequent > (REPEATED_IDS * rows).max(MAX_COPIES)
    }

    fn is_row_id(&self) -> bool {
        if self.repeats() || self.is_numeric && !self.is_whole {
            return false;
        }
        let is_counter = |(least, greatest): (&(f64, Level), &(f64, Level))| {
            self.sample.distinct >= COUNTER_DENSITY * (greatest.0 - least.0)
                || greatest.0.abs().max(least.0.abs()) >= HUGE
        };
        let is_id = !self.is_numeric
            || is_code_name(&self.name)
            || self.numbers.first().zip(self.numbers.last()).is_some_and(is_counter);
        is_row_name(&self.name) || is_id && self.sample.distinct >= MIN_ID_ROWS
    }

    fn is_free_text(&self) -> bool {
        let words =
            |level: &Level| level.text.split([' ', '|', ',', ';']).filter(|word| !word.is_empty()).count();
        let levels = &self.sample.levels;
        self.leaf.input == Input::Text
            && levels.iter().map(words).sum::<usize>() as f64 >= TEXT_WORDS * levels.len() as f64
            && self.sample.distinct >= MIN_TEXT_LEVELS.min(self.sample.present_rows() / 2.0).max(MIN_ID_ROWS)
    }

    /// The role of a column that is neither constant nor a leak.
    fn by_content(&self) -> AutoColumn {
        use ColumnRole::*;
        if matches!(self.leaf.input, Input::Elements | Input::ValuedElements) {
            return self.with_elements(List, "a feature for each element");
        }
        if let Some(time) = &self.time {
            return match (time.hour, time.weekday) {
                (false, false) => self.column(Ignored, "times that share one hour of one day of the week"),
                (true, true) => self.with_time(time, "times: the hour and the day of the week"),
                (true, false) => self.with_time(time, "times: the hour"),
                (false, true) => self.with_time(time, "dates: the day of the week"),
            };
        }
        if !self.is_numeric && self.is_free_text() {
            return self.with_elements(Text, "free text: a feature for each word");
        }
        if self.is_row_id() {
            return self.column(Ignored, "a row id: no value occurs in two different rows");
        }
        if is_row_name(&self.name)
            && self.is_whole
            && self.sample.distinct >= MIN_ID_ROWS.max(self.limits.rows / MAX_COPIES)
        {
            return self.column(Ignored, "a row id by its name, with a few rows for each value");
        }
        if !self.is_numeric {
            return self.with_levels(self.column(Category, "text or booleans"));
        }
        if !self.is_whole {
            return self.with_quantity(self.column(Number, "numbers with fractions"), true);
        }
        if self.sample.distinct <= 2.0 + f64::from(!self.sample.is_complete) {
            return self.with_levels(self.column(Category, "whole numbers with very few values"));
        }
        if is_code_name(&self.name) {
            return self.with_levels(self.column(Category, "whole numbers, named like a code"));
        }
        if !self.repeats() {
            return self.with_quantity(self.column(Number, "whole numbers that do not repeat"), true);
        }
        let column = match code_evidence(&self.numbers) {
            Some(evidence) => self.column(
                Category,
                format!("whole numbers that look like codes ({evidence}); also used as a number"),
            ),
            None => self.column(Number, "whole numbers that look like a quantity; also used as a category"),
        };
        // With few values, each bin would only repeat a level.
        self.with_levels(self.with_quantity(column, self.sample.distinct > self.bins() as f64))
    }

    fn as_given(&self, role: ColumnRole) -> Result<AutoColumn> {
        const REASON: &str = "set by the option roles";
        let is_nested = matches!(self.leaf.input, Input::Elements | Input::ValuedElements);
        let is_scalar = !is_nested && self.leaf.input != Input::Other;
        let column = self.column(role, REASON);
        let column = match role {
            ColumnRole::Label => Some(self.column(role, "the label")),
            ColumnRole::Ignored => Some(column),
            ColumnRole::Category => is_scalar.then(|| self.with_levels(column)),
            ColumnRole::Number => (!self.numbers.is_empty()).then(|| self.with_quantity(column, true)),
            ColumnRole::Time => self.find_time(true)?.map(|time| self.with_time(&time, REASON)),
            ColumnRole::List => is_nested.then(|| self.with_elements(role, REASON)),
            ColumnRole::Text => is_scalar.then(|| self.with_elements(role, REASON)),
        };
        column.map_or_else(
            || {
                let example = self.sample.levels.first().map_or(String::new(), |level| format!(", such as '{}'", level.text));
                exec_err!(
                    "column {} cannot have the role '{}': it is {}{example}; convert it, or choose another role",
                    self.name,
                    role.name(),
                    self.leaf.described
                )
            },
            Ok,
        )
    }

    fn bins(&self) -> usize {
        let most = if self.limits.has_bins_alone() { MAX_BINS_ALONE } else { BINS.1 };
        (self.limits.rows.cbrt() as usize).clamp(BINS.0, most)
    }

    /// Text may hold a word that the sample missed.
    fn may_hold_words(&self, is_word: impl Fn(&str) -> bool) -> bool {
        self.leaf.input == Input::Text && (!self.sample.is_complete || self.sample.share(is_word) > 0.0)
    }

    fn with_quantity(&self, column: AutoColumn, has_bins: bool) -> AutoColumn {
        let allows_words =
            column.role == ColumnRole::Category || self.may_hold_words(|text| parse_number(text).is_none());
        let quantity = Quantity::fit(&self.numbers, if has_bins { self.bins() } else { 0 });
        // A column that is given no bins has levels.
        let omits_value = self.limits.has_bins_alone() && (quantity.bins() > 0 || !has_bins);
        AutoColumn { quantity: Some(quantity), omits_value, allows_words, ..column }
    }

    fn with_time(&self, time: &TimeParts, reason: &str) -> AutoColumn {
        let reader = TimeReader::new(time.spelling, time.zone.as_deref());
        let allows_words =
            self.may_hold_words(|text| reader.as_ref().is_ok_and(|reader| reader.text(text).is_none()));
        let column =
            AutoColumn { time: Some(time.clone()), allows_words, ..self.column(ColumnRole::Time, reason) };
        // Numbers that only happen to fall among the times may be a quantity, or codes.
        if self.numbers.is_empty() || is_time_name(&self.name) {
            return column;
        }
        let may_be_quantity = time.spelling == TimeSpelling::Epoch
            && self.epoch_span().is_some_and(|span| span > DOUBTFUL_SPAN);
        let column = if may_be_quantity { self.with_quantity(column, true) } else { column };
        if self.repeats() { self.with_levels(column) } else { column }
    }

    fn with_levels(&self, column: AutoColumn) -> AutoColumn {
        let levels = self.sample.levels.iter().map(|level| (level.text, level.rows));
        AutoColumn { levels: Some(self.hashed(levels, self.sample.distinct)), ..column }
    }

    fn with_elements(&self, role: ColumnRole, reason: &str) -> AutoColumn {
        let (mut rows, mut word) = (HashMap::<String, f64>::default(), String::new());
        for level in &self.sample.levels {
            let count = |element: &str| *rows.entry(element.to_owned()).or_default() += level.rows;
            match role {
                ColumnRole::Text => for_each_word(level.text, &mut word, count),
                _ => level.text.split(ELEMENT_SEPARATOR).for_each(count),
            }
        }
        let mut elements: Vec<(&str, f64)> =
            rows.iter().map(|(element, &rows)| (element.as_str(), rows)).collect();
        elements.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(b.0)));
        let distinct = elements.len() as f64;
        // Each value that the sample missed may bring a new element.
        let unseen = if self.sample.is_complete { 0.0 } else { self.sample.distinct };
        let levels = self.hashed(elements.into_iter(), distinct + unseen);
        AutoColumn { levels: Some(levels), distinct: distinct as u64, ..self.column(role, reason) }
    }

    /// From levels with their rows, the most frequent first.
    fn hashed<'t>(&self, levels: impl Iterator<Item = (&'t str, f64)>, distinct: f64) -> HashedLevels {
        let all_fit = distinct <= self.limits.frequent_levels as f64;
        let is_named = |(text, rows): &(&str, f64)| {
            text.len() <= MAX_NAME_BYTES
                && !text.contains(char::REPLACEMENT_CHARACTER)
                && (all_fit || *rows > 1.0)
        };
        let frequent: Vec<_> = levels
            .filter(is_named)
            .take(self.limits.frequent_levels)
            .map(|(text, _)| text.to_owned())
            .collect();
        let buckets = self.limits.buckets_for(distinct - frequent.len() as f64);
        HashedLevels::new(frequent, buckets, matches!(self.leaf.input, Input::Number | Input::Float32))
    }
}
