//! A call as it was written, and the constant that records what planning found out about it.
//!
//! The optimiser renames and merges expressions, so names are fixed before it runs: binding
//! replaces a call's options with one last argument that holds the names and the options.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{Array, AsArray, StringViewArray, StructArray};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, exec_datafusion_err, plan_err};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::arguments::{Kind, is_wildcard};
use super::column_names::NameIndex;
use super::doc::FunctionDoc;
use super::options::{Options, Setting};
use crate::values::{Expression, Recent};

const BOUND_FIELD: &str = "$bound";

/// Checks a call, and gives the arguments that it runs with.
pub type Bind = fn(Call) -> Result<Vec<Expr>>;

pub struct Call<'a> {
    pub doc: &'static FunctionDoc,
    pub args: Vec<Expr>,
    pub schema: &'a DFSchema,
    /// The session's.
    pub time_zone: Option<&'a str>,
}

impl Call<'_> {
    pub fn type_of(&self, argument: &Expr) -> Result<DataType> {
        argument.get_type(self.schema)
    }

    pub fn wrong_count<T>(&self) -> Result<T> {
        let count = self.args.len();
        plan_err!(
            "cannot take {count} argument{}; call it as {}",
            if count == 1 { "" } else { "s" },
            self.doc.syntax
        )
    }

    /// Checks the number and types of the arguments; those past `required` may be left out.
    pub fn expect(self, kinds: &[Kind], required: usize) -> Result<Vec<Expr>> {
        if !(required..=kinds.len()).contains(&self.args.len()) {
            return self.wrong_count();
        }
        self.check_types(kinds)?;
        Ok(self.args)
    }

    /// Checks the types of the first arguments.
    pub fn check_types(&self, kinds: &[Kind]) -> Result<()> {
        kinds
            .iter()
            .zip(&self.args)
            .try_for_each(|(kind, argument)| kind.check(self.doc, self.schema, argument))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BoundColumn {
    pub name: String,
    /// The column was cast to text, so its numbers are categories.
    pub as_category: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bound {
    pub columns: Vec<BoundColumn>,
    pub options: Vec<(String, Setting)>,
    /// How the columns that are not plain ones were computed.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub expressions: BTreeMap<String, Expression>,
    #[serde(skip)]
    pub names: OnceLock<NameIndex>,
}

impl Bound {
    pub fn name_index(&self) -> &NameIndex {
        self.names.get_or_init(|| NameIndex::new(self.columns.iter().map(|column| column.name.as_str())))
    }

    pub fn into_argument(self) -> Result<Expr> {
        let text = serde_json::to_string(&self)
            .map_err(|error| exec_datafusion_err!("cannot record the options: {error}"))?;
        let field = Arc::new(Field::new(BOUND_FIELD, DataType::Utf8View, false));
        let value =
            StructArray::from(vec![(field, Arc::new(StringViewArray::from_iter_values([text]).gc()) as _)]);
        Ok(Expr::Literal(ScalarValue::Struct(Arc::new(value)), None))
    }

    /// Whether these arguments have been bound already, as a view's may have.
    pub fn ends(args: &[Expr]) -> bool {
        matches!(args.last(), Some(Expr::Literal(ScalarValue::Struct(value), _)) if value.column_by_name(BOUND_FIELD).is_some())
    }

    /// Reads a bound call's last argument.
    pub fn read(last: Option<&dyn Array>) -> Result<Self> {
        let bound = Self::text(last).and_then(|text| serde_json::from_str(text).ok());
        bound.ok_or_else(|| {
            exec_datafusion_err!("a column list cannot be used in this place; compute it in a SELECT of a context given to ctrsql::register")
        })
    }

    /// The same, parsed once for all the batches of a call.
    pub fn read_shared(last: Option<&dyn Array>) -> Result<Arc<Self>> {
        thread_local! {
            static PARSED: Recent<String, Arc<Bound>> = Recent::default();
        }
        let text = Self::text(last).unwrap_or_default();
        PARSED.with(|parsed| {
            parsed.get(|known| known == text, || Ok((text.to_owned(), Arc::new(Self::read(last)?))))
        })
    }

    fn text(last: Option<&dyn Array>) -> Option<&str> {
        last?.as_struct_opt()?.column_by_name(BOUND_FIELD)?.as_string_view_opt()?.iter().next()?
    }

    pub fn options(&self, doc: &'static FunctionDoc) -> Result<Options> {
        Options::new(doc, self.options.clone())
    }
}

/// The value of an expression that depends on no row.
pub fn constant(expr: &Expr) -> Result<Option<Setting>> {
    let varies = |expr: &Expr| {
        Ok(matches!(
            expr,
            Expr::Column(_)
                | Expr::OuterReferenceColumn(..)
                | Expr::ScalarSubquery(_)
                | Expr::Exists(_)
                | Expr::InSubquery(_)
                | Expr::Placeholder(_)
        ))
    };
    if expr.exists(varies)? || expr.is_volatile() || is_wildcard(expr) {
        return Ok(None);
    }
    let simplifier = ExprSimplifier::new(SimplifyContext::builder().with_current_time().build());
    match simplifier.simplify(simplifier.coerce(expr.clone(), &DFSchema::empty())?)? {
        Expr::Literal(value, _) => Ok(Some(Setting::from_scalar(&value)?)),
        _ => Ok(None),
    }
}

/// The names and expressions of a struct written as `{name: expression}`.
pub fn struct_entries(expr: &Expr) -> Option<Vec<(String, Expr)>> {
    let Expr::ScalarFunction(call) = expr else { return None };
    if call.name() != "named_struct" {
        return None;
    }
    let entry =
        |[name, value]: &[Expr; 2]| Some((name.as_literal()?.try_as_str()??.to_owned(), value.clone()));
    call.args.as_chunks().0.iter().map(entry).collect()
}
