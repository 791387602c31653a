//! The functions of one folder, as the lists that registration and the reference go through.

use super::aggregate::AggregateFunction;
use super::doc::FunctionDoc;
use super::fitted_table::FittedTableFunction;
use super::scalar::ScalarFunction;
use super::table::TableFunction;

pub struct Family {
    pub scalars: &'static [&'static ScalarFunction],
    pub aggregates: &'static [&'static AggregateFunction],
    pub fitted_tables: &'static [&'static FittedTableFunction],
    pub tables: &'static [&'static TableFunction],
}

impl Family {
    pub const EMPTY: Self = Self { scalars: &[], aggregates: &[], fitted_tables: &[], tables: &[] };

    pub fn docs(&self) -> impl Iterator<Item = &'static FunctionDoc> {
        let scalars = self.scalars.iter().map(|function| function.doc);
        scalars
            .chain(self.aggregates.iter().map(|function| function.doc))
            .chain(self.fitted_tables.iter().map(|function| function.doc))
            .chain(self.tables.iter().map(|function| function.doc))
    }
}
