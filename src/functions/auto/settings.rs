//! The options of `auto_features_fit`, with each column that they name found among the leaves.

use datafusion::common::{Result, plan_datafusion_err, plan_err};

use super::leaves::Leaf;
use crate::functions::features::cross;
use crate::functions::support::column_names::NameIndex;
use crate::functions::support::options::{Options, Setting, nearest};
use crate::values::MAX_VECTOR_SIZE;
use crate::values::auto_columns::{ColumnRole, Input};

/// The most column names in an error.
const LISTED_COLUMNS: usize = 50;

pub struct Settings {
    pub label: Option<usize>,
    /// For each leaf, the role that the options give it.
    pub roles: Vec<Option<ColumnRole>>,
    /// Positions among the leaves; `None` for every pair of those that can be crossed.
    pub crosses: Option<Vec<Vec<usize>>>,
    pub buckets: u32,
    pub is_linear: bool,
}

impl Settings {
    pub fn parse(options: &Options, leaves: &[Leaf]) -> Result<Self> {
        let names: Vec<String> = leaves.iter().map(Leaf::name).collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let index = NameIndex::new(names.iter().copied());
        let find = |what: &str, name: &str| {
            index.find(name)?.ok_or_else(|| {
                let more = names.len().saturating_sub(LISTED_COLUMNS);
                plan_datafusion_err!(
                    "{what} '{name}' is not a column; did you mean '{}'? The columns are {}{}",
                    nearest(name, names.iter().copied()).unwrap_or_default(),
                    names[..names.len() - more].join(", "),
                    if more > 0 { format!(" and {more} more") } else { String::new() }
                )
            })
        };

        let mut roles = vec![None; leaves.len()];
        let choices = || ColumnRole::ALL.into_iter().filter(|role| *role != ColumnRole::Label);
        let quoted: Vec<_> = choices().map(|role| format!("'{}'", role.name())).collect();
        let rule = format!(
            "a struct such as {{zip: 'category'}} or text such as 'zip=category', with the roles {}",
            quoted.join(", ")
        );
        let given = options.read("roles", &rule, |value| {
            let entry = |name: &str, role: &str| {
                Some((
                    name.to_owned(),
                    choices().find(|known| known.name().eq_ignore_ascii_case(role.trim()))?,
                ))
            };
            match value {
                Setting::Struct(entries) => {
                    entries.iter().map(|(name, role)| entry(name, role.as_text()?)).collect()
                }
                Setting::Text(text) => {
                    let pairs = text.split(',').filter(|pair| !pair.trim().is_empty());
                    pairs
                        .map(|pair| pair.rsplit_once('=').and_then(|(name, role)| entry(name.trim(), role)))
                        .collect()
                }
                _ => None::<Vec<_>>,
            }
        })?;
        for (name, role) in given.unwrap_or_default() {
            roles[find("in roles,", &name)?] = Some(role);
        }

        if !options.is_given("label") {
            return plan_err!(
                "option 'label' is missing; name the label's column, as in {{label: 'click'}}, or pass {{label: NULL}}"
            );
        }
        let label = options.text("label")?.map(|name| find("the label", &name)).transpose()?;
        if let Some(label) = label {
            if matches!(leaves[label].input, Input::Elements | Input::ValuedElements | Input::Other) {
                return plan_err!(
                    "the label {} is {}; name a column of single values",
                    names[label],
                    leaves[label].described
                );
            }
            if roles[label].replace(ColumnRole::Label).is_some() {
                return plan_err!(
                    "{} is the label, and cannot have another role; remove it from roles",
                    names[label]
                );
            }
        }
        Ok(Self {
            label,
            roles,
            crosses: (!cross::is_all(options)).then(|| cross::parse(options, &names)).transpose()?,
            buckets: options.or_default().integer("buckets", 1..=MAX_VECTOR_SIZE.into())? as u32,
            is_linear: options.or_default().boolean("linear")?,
        })
    }
}
