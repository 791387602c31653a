//! A join to rows that were computed at the start: a model, an encoder or a lookup table.

use std::hash::BuildHasher;
use std::iter::successors;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::row::{self, RowConverter, SortField};
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use super::rows::{Expression, Rows, batch_of, evaluate_all, passing, take_rows};

const MAX_JOINED_ROWS: usize = 1 << 20;
/// A join's condition is tried on this many pairs at a time.
const PAIRS_AT_ONCE: usize = 4096;
const NO_ROW: u32 = u32::MAX;

/// What a join gives for each row that comes from a request.
#[derive(Clone, Copy, PartialEq)]
pub enum JoinKind {
    Inner,
    Outer,
    Semi,
    Anti,
}

pub struct Lookup {
    pub table: RecordBatch,
    pub is_on_left: bool,
    pub kind: JoinKind,
    /// `None` without keys, when every row is a candidate.
    pub index: Option<Index>,
    pub keys: Vec<Expression>,
    /// The keys as written, by which two joins are known to have the same.
    pub key_names: Vec<String>,
    /// Over `paired_schema`.
    pub condition: Option<Expression>,
    pub paired_schema: SchemaRef,
    /// A row for each different model or encoder in the table.
    pub model_rows: Vec<u32>,
}

/// A row from a request, and a row of the table.
type Pair = (u32, u32);

impl Lookup {
    pub fn join(&self, Rows { batch, request_rows }: &Rows, schema: &SchemaRef) -> Result<Rows> {
        let pairs = self.pairs(batch)?;
        let (mut rows, mut matches) =
            (Vec::with_capacity(request_rows.len()), Vec::with_capacity(request_rows.len()));
        let mut runs = pairs.chunk_by(|a, b| a.0 == b.0).peekable();
        for row in 0..request_rows.len() as u32 {
            match (runs.next_if(|run| run[0].0 == row), self.kind) {
                (Some(run), JoinKind::Inner | JoinKind::Outer) => {
                    rows.extend(run.iter().map(|pair| pair.0));
                    matches.extend(run.iter().map(|pair| Some(pair.1)));
                }
                (Some(_), JoinKind::Semi) | (None, JoinKind::Outer | JoinKind::Anti) => {
                    rows.push(row);
                    matches.push(None);
                }
                _ => {}
            }
        }
        let request_rows: Vec<u32> = rows.iter().map(|&row| request_rows[row as usize]).collect();
        let columns = match self.gives_columns() {
            true => self.paired(batch, rows, &matches.into())?,
            false => take_rows(batch, &rows.into())?,
        };
        Ok(Rows { batch: batch_of(schema, columns, request_rows.len())?, request_rows })
    }

    pub fn gives_columns(&self) -> bool {
        matches!(self.kind, JoinKind::Inner | JoinKind::Outer)
    }

    /// The columns of both sides, as `paired_schema` has them.
    pub fn paired(
        &self,
        batch: &RecordBatch,
        rows: Vec<u32>,
        matches: &UInt32Array,
    ) -> Result<Vec<ArrayRef>> {
        let (ours, theirs) = (take_rows(batch, &rows.into())?, take_rows(&self.table, matches)?);
        let (mut left, right) = if self.is_on_left { (theirs, ours) } else { (ours, theirs) };
        left.extend(right);
        Ok(left)
    }

    /// The pairs that match, in the order of `batch`.
    fn pairs(&self, batch: &RecordBatch) -> Result<Vec<Pair>> {
        let (mut pairs, mut candidates) = (Vec::new(), Vec::new());
        let needs_one_match = !self.gives_columns() && self.condition.is_none();
        let most = if needs_one_match { 1 } else { usize::MAX };
        let mut offer = |row: usize, found: u32| {
            candidates.push((row as u32, found));
            match candidates.len() < PAIRS_AT_ONCE {
                true => Ok(()),
                false => self.admit(batch, &mut candidates, &mut pairs),
            }
        };
        match &self.index {
            _ if batch.num_rows() == 0 => {}
            Some(index) => {
                for (row, key) in index.encode(&evaluate_all(&self.keys, batch)?)?.iter().enumerate() {
                    index.find(key).take(most).try_for_each(|found| offer(row, found))?;
                }
            }
            None => {
                for row in 0..batch.num_rows() {
                    (0..self.table.num_rows() as u32).take(most).try_for_each(|found| offer(row, found))?;
                }
            }
        }
        self.admit(batch, &mut candidates, &mut pairs)?;
        Ok(pairs)
    }

    /// Empties `candidates`, and adds those that meet the condition to `pairs`.
    fn admit(&self, batch: &RecordBatch, candidates: &mut Vec<Pair>, pairs: &mut Vec<Pair>) -> Result<()> {
        match &self.condition {
            Some(condition) if !candidates.is_empty() => {
                let (rows, matches): (Vec<u32>, Vec<u32>) = candidates.iter().copied().unzip();
                let columns = self.paired(batch, rows, &matches.into())?;
                let passes = passing(condition, &batch_of(&self.paired_schema, columns, candidates.len())?)?;
                let passed = candidates.drain(..).zip(&passes).filter(|(_, passes)| *passes == Some(true));
                pairs.extend(passed.map(|(pair, _)| pair));
            }
            _ => pairs.append(candidates),
        }
        if pairs.len() > MAX_JOINED_ROWS {
            return exec_err!(
                "a join gives over {MAX_JOINED_ROWS} rows for one request; join on unique keys"
            );
        }
        Ok(())
    }
}

/// The rows of a table by their keys.
pub struct Index {
    converter: RowConverter,
    keys: row::Rows,
    /// By the hash of a key, the start of a chain through `next`.
    first: HashMap<u64, u32>,
    next: Vec<u32>,
}

impl Index {
    pub fn new(columns: &[ArrayRef], null_matches_null: bool) -> Result<Self> {
        let fields = columns.iter().map(|column| SortField::new(column.data_type().clone()));
        let converter = RowConverter::new(fields.collect())?;
        let keys = converter.convert_columns(columns)?;
        let nulls: Vec<_> = columns.iter().filter_map(|column| column.logical_nulls()).collect();
        let (mut first, mut next) = (HashMap::<u64, u32>::default(), vec![NO_ROW; keys.num_rows()]);
        for (row, link) in next.iter_mut().enumerate().rev() {
            if null_matches_null || nulls.iter().all(|nulls| nulls.is_valid(row)) {
                let hash = first.hasher().hash_one(keys.row(row));
                *link = first.insert(hash, row as u32).unwrap_or(NO_ROW);
            }
        }
        Ok(Self { converter, keys, first, next })
    }

    pub fn encode(&self, columns: &[ArrayRef]) -> Result<row::Rows> {
        Ok(self.converter.convert_columns(columns)?)
    }

    pub fn find<'a>(&'a self, key: row::Row<'a>) -> impl Iterator<Item = u32> + 'a {
        let first = self.first.get(&self.first.hasher().hash_one(key)).copied();
        let chain = successors(first, |&row| Some(self.next[row as usize]).filter(|&next| next != NO_ROW));
        chain.filter(move |&row| self.keys.row(row as usize) == key)
    }

    /// Whether some key is in two rows.
    pub fn has_repeats(&self) -> bool {
        let mut links = self.next.iter().enumerate().filter(|(_, next)| **next != NO_ROW);
        links.any(|(row, &next)| self.keys.row(row) == self.keys.row(next as usize))
    }

    /// The key of one row of the table.
    pub fn key_of(&self, row: u32) -> Result<Vec<ArrayRef>> {
        Ok(self.converter.convert_rows([self.keys.row(row as usize)])?)
    }

    pub fn bytes(&self) -> usize {
        self.keys.size() + self.first.capacity() * size_of::<(u64, u32)>() + size_of_val(&self.next[..])
    }
}
