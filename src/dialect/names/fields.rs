//! Struct fields in any letter case. They are found while planning, when the struct's type is known.

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Column, DFSchema, Result, ScalarValue, TableReference, plan_err};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawFieldAccessExpr};
use datafusion::logical_expr::{Expr, ExprSchemable, GetFieldAccess};

use crate::dialect::spelling::{spelling, suggestion};

#[derive(Debug)]
pub struct AnyCaseFields;

impl ExprPlanner for AnyCaseFields {
    fn plan_field_access(
        &self,
        mut access: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        if let GetFieldAccess::NamedStructField { name } = &mut access.field_access
            && let Some(Some(written)) = name.try_as_str()
            && let Ok(data_type) = access.expr.get_type(schema)
            && let Some(field) = field_named(&data_type, written)?
        {
            *name = ScalarValue::from(field.name().as_str());
        }
        Ok(PlannerResult::Original(access))
    }

    fn plan_compound_identifier(
        &self,
        column: &Field,
        qualifier: Option<&TableReference>,
        path: &[String],
    ) -> Result<PlannerResult<Vec<Expr>>> {
        let mut expr = Expr::Column(Column::from((qualifier, column)));
        let mut data_type = column.data_type();
        for written in path {
            // DataFusion drops an error from here. It refuses the field later, and quotes its name with the hint.
            if let DataType::Struct(fields) = data_type
                && let names = fields.iter().map(|field| field.name().as_str())
                && spelling(written, names.clone())?.is_none()
            {
                return Ok(PlannerResult::Planned(get_field(
                    expr,
                    format!("{written}{}", suggestion(written, names)),
                )));
            }
            let field = field_named(data_type, written)?;
            data_type = field.map_or(&DataType::Null, Field::data_type);
            expr = get_field(expr, field.map_or(written, Field::name).as_str());
        }
        Ok(PlannerResult::Planned(expr))
    }
}

/// `None` for anything but a struct, such as a map, whose keys are data.
fn field_named<'a>(data_type: &'a DataType, written: &str) -> Result<Option<&'a Field>> {
    let DataType::Struct(fields) = data_type else { return Ok(None) };
    let names = || fields.iter().map(|field| field.name().as_str());
    match spelling(written, names())?.and_then(|name| fields.find(name)) {
        Some((_, field)) => Ok(Some(field)),
        None => plan_err!(
            "no field named {written}{}\nThe fields are {}",
            suggestion(written, names()),
            names().collect::<Vec<_>>().join(", ")
        ),
    }
}
