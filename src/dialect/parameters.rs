//! Typed values for the `$name`s of one call. Each is substituted as tokens, so that it is never read as SQL.

use std::collections::BTreeMap;

use datafusion::common::{Result, ScalarValue, plan_datafusion_err};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::literal::tokens_of;
use super::variables::{check_variable_name, variable_name};

/// By lower-cased name.
#[derive(Debug, Default)]
pub struct Parameters(BTreeMap<String, Parameter>);

#[derive(Debug)]
struct Parameter {
    tokens: Vec<Token>,
    is_used: bool,
}

impl Parameters {
    pub fn new(given: Vec<(String, ScalarValue)>) -> Result<Self> {
        let mut parameters = BTreeMap::new();
        for (name, value) in given {
            check_variable_name(&name).map_err(|fault| plan_datafusion_err!("{fault}"))?;
            let parameter =
                Parameter { tokens: tokens_of(&format!("the parameter {name}"), &value)?, is_used: false };
            parameters.insert(name.to_lowercase(), parameter);
        }
        Ok(Self(parameters))
    }

    /// Any other `$name` is left for the variables.
    pub fn substitute(&mut self, tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
        let mut substituted = Vec::with_capacity(tokens.len());
        for token in tokens {
            match variable_name(&token.token).and_then(|name| self.0.get_mut(&name.to_lowercase())) {
                Some(parameter) => {
                    parameter.is_used = true;
                    substituted.extend(
                        parameter.tokens.iter().map(|part| TokenWithSpan::new(part.clone(), token.span)),
                    );
                }
                None => substituted.push(token),
            }
        }
        substituted
    }

    pub fn unused(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, parameter)| !parameter.is_used).map(|(name, _)| name.as_str())
    }
}
