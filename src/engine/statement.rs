//! Takes one statement from text to its outcome.

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, plan_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{self, DdlStatement, LogicalPlan, WriteOp};
use datafusion::physical_plan::execute_stream;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};
use futures::TryStreamExt;

use super::assertion::{self, take_assertion};
use super::limits::{TreeSize, check_plan, check_tokens};
use super::script::Piece;
use super::syntax::{self, is_keyword, visit_statement};
use super::variables::{Literal, take_assignment};
use super::{Engine, copy, models, modify, names};

pub enum Outcome {
    Rows(SendableRecordBatchStream),
    /// The rows of an `EXPLAIN`.
    Plan(SendableRecordBatchStream),
    /// How many rows were stored, written, updated or deleted.
    Changed(#[cfg_attr(not(feature = "cli"), expect(dead_code))] u64),
    Done,
}

impl Engine {
    /// Call it, and read its rows, within [`super::guarded`].
    pub(crate) async fn run(&self, piece: &Piece) -> Result<Outcome> {
        let mut tokens = piece.tokens()?;
        check_tokens(&tokens)?;
        let assigned = take_assignment(&mut tokens)?;
        let is_assertion = take_assertion(&mut tokens)?;
        let tokens = self.variables.lock().substitute(tokens)?;
        let state = self.ctx.state();
        let mut statement = parse(tokens, &state)?;
        {
            let mut macros = self.macros.lock();
            if macros.define(&statement, &state)? {
                return Ok(Outcome::Done);
            }
            macros.expand(&mut statement)?;
        }
        if let Statement::CopyTo(copy) = &mut statement {
            copy::choose_format(copy)?;
        }
        let view = super::views::is_view(&statement).then(|| statement.clone());
        let plan = self.plan(statement).await?;
        if let Some(name) = assigned {
            let batches: Vec<_> = start(&state, plan).await?.try_collect().await?;
            let value = ScalarValue::try_from_array(only_row(&batches)?.column(0), 0)?;
            self.variables.lock().set_default(&name, Literal::from_scalar(&name, &value)?);
            return Ok(Outcome::Done);
        }
        if is_assertion {
            let batches: Vec<_> = start(&state, plan).await?.try_collect().await?;
            return assertion::check(&batches).map(|()| Outcome::Done);
        }
        self.execute(&state, plan, view).await
    }

    /// Parses the statement that a scorer serves.
    pub(crate) fn parse_query(&self, piece: &Piece) -> Result<Statement> {
        let mut tokens = piece.tokens()?;
        check_tokens(&tokens)?;
        if !piece.text.starts_with('.') && take_assignment(&mut tokens)?.is_none() {
            let tokens = self.variables.lock().substitute(tokens)?;
            let mut statement = parse(tokens, &self.ctx.state())?;
            if matches!(&statement, Statement::Statement(inner) if matches!(**inner, ast::Statement::Query(_)))
            {
                self.macros.lock().expand(&mut statement)?;
                return Ok(statement);
            }
        }
        plan_err!("the last statement is the one that is served; make it a SELECT from the table request")
    }

    pub(crate) async fn plan(&self, statement: Statement) -> Result<LogicalPlan> {
        let plan = names::plan(self.ctx.state(), statement).await?;
        check_plan(&plan)?;
        Ok(plan)
    }

    async fn execute(
        &self,
        state: &SessionState,
        plan: LogicalPlan,
        view: Option<Statement>,
    ) -> Result<Outcome> {
        use logical_expr::Statement::{ResetVariable, SetVariable};
        const MEMORY_LIMIT: &str = "datafusion.runtime.memory_limit";
        const TIME_ZONE: &str = "datafusion.execution.time_zone";
        match plan {
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(create)) => {
                self.create_table(state, create).await
            }
            LogicalPlan::Ddl(ddl) => self.change_catalog(ddl, view).await.map(|()| Outcome::Done),
            LogicalPlan::Copy(copy) => copy::run(state, copy).await.map(Outcome::Changed),
            LogicalPlan::Dml(dml) => match modify::cached_target(&dml) {
                Some(table) if matches!(dml.op, WriteOp::Delete | WriteOp::Update | WriteOp::Truncate) => {
                    modify::run(state, &table, &dml).await.map(Outcome::Changed)
                }
                Some(table) if let (true, WriteOp::Insert(operation)) = (table.is_elsewhere(), &dml.op) => {
                    let rows = models::physical_plan(state, dml.input.as_ref().clone()).await?;
                    table.add_elsewhere(rows, state.task_ctx(), *operation).await.map(Outcome::Changed)
                }
                _ => count_written(state, LogicalPlan::Dml(dml)).await.map(Outcome::Changed),
            },
            LogicalPlan::Statement(
                SetVariable(logical_expr::SetVariable { variable, .. })
                | ResetVariable(logical_expr::ResetVariable { variable }),
            ) if variable == MEMORY_LIMIT => {
                plan_err!("the memory limit is fixed when the engine starts; use --memory-limit")
            }
            // With one, DataFusion's to_timestamp reads Unix times as local ones, and a cluster's workers do not.
            LogicalPlan::Statement(SetVariable(set)) if set.variable == TIME_ZONE => {
                plan_err!(
                    "the session's time zone cannot be set; convert in place, as in from_unixtime(seconds, 'Asia/Kolkata')"
                )
            }
            LogicalPlan::Statement(_) => {
                let frame = self.ctx.execute_logical_plan(plan).await?;
                if frame.schema().fields().is_empty() {
                    frame.collect().await.map(|_| Outcome::Done)
                } else {
                    frame.execute_stream().await.map(Outcome::Rows)
                }
            }
            LogicalPlan::Analyze(analyze) if matches!(*analyze.input, LogicalPlan::Copy(_)) => {
                plan_err!("EXPLAIN ANALYZE cannot run a COPY; give it the query alone")
            }
            LogicalPlan::Explain(_) => {
                execute_stream(state.create_physical_plan(&plan).await?, state.task_ctx()).map(Outcome::Plan)
            }
            LogicalPlan::Analyze(_) => start(state, plan).await.map(Outcome::Plan),
            _ => start(state, plan).await.map(Outcome::Rows),
        }
    }
}

fn parse(mut tokens: Vec<TokenWithSpan>, state: &SessionState) -> Result<Statement> {
    let dialect = state.config_options().sql_parser.dialect;
    if is_keyword(tokens.first(), Keyword::DROP) && is_keyword(tokens.get(1), Keyword::MACRO) {
        tokens[1].token = Token::make_keyword("FUNCTION");
    }
    let mut head = tokens.iter().take(5);
    if is_keyword(head.next(), Keyword::CREATE) && head.any(|token| is_keyword(Some(token), Keyword::MACRO)) {
        // A body's places would point into whichever statement calls it, so only syntax errors get them.
        syntax::parse(tokens.clone(), dialect.as_ref())?;
        tokens.iter_mut().for_each(|token| token.span = Span::empty());
    }
    let mut statement = syntax::parse(tokens, dialect.as_ref())?;
    visit_statement(&mut statement, &mut TreeSize::default())?;
    Ok(statement)
}

async fn start(state: &SessionState, plan: LogicalPlan) -> Result<SendableRecordBatchStream> {
    execute_stream(models::physical_plan(state, plan).await?, state.task_ctx())
}

/// Runs a plan that writes rows and answers with their count.
pub async fn count_written(state: &SessionState, plan: LogicalPlan) -> Result<u64> {
    let batches: Vec<_> = start(state, plan).await?.try_collect().await?;
    let counts = batches.iter().filter_map(|batch| batch.columns().first()?.as_primitive_opt::<UInt64Type>());
    Ok(counts.flatten().flatten().sum())
}

fn only_row(batches: &[RecordBatch]) -> Result<&RecordBatch> {
    let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
    let row = batches.iter().find(|batch| rows == 1 && batch.num_rows() == 1 && batch.num_columns() == 1);
    row.ok_or_else(|| exec_datafusion_err!("a variable takes exactly one value"))
}
