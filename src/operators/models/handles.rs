//! Swaps the payloads of models and encoders for numbers, and back.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewBuilder, ListArray, RecordBatch, StructArray,
};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::common::{Result, internal_datafusion_err, internal_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::dialect::types::holds;
use crate::values::{Payload, Payloads, checksum, is_fitted};

/// A handle is a number of this many bytes, which a view holds inline. No valid payload is as short.
const HANDLE_BYTES: usize = size_of::<u32>();

pub fn has_models(schema: &Schema) -> bool {
    schema.fields().iter().any(|field| holds(field.data_type(), is_fitted))
}

/// Equal payloads get equal handles. Each stays in memory for as long as this does.
#[derive(Debug, Default)]
pub struct Handles(Mutex<Table>);

#[derive(Debug, Default)]
struct Table {
    /// By handle.
    payloads: Vec<Buffer>,
    by_checksum: HashMap<String, Vec<u32>>,
}

impl Table {
    fn handle(&mut self, payload: Payload, may_add: bool) -> Option<u32> {
        let key = checksum(&payload.0);
        let mut candidates = self.by_checksum.get(&key).into_iter().flatten().copied();
        let known = candidates.find(|&handle| Payload(self.payloads[handle as usize].clone()) == payload);
        known.or_else(|| {
            let handle = may_add.then_some(self.payloads.len() as u32)?;
            self.payloads.push(payload.0);
            self.by_checksum.entry(key).or_default().push(handle);
            Some(handle)
        })
    }
}

impl Handles {
    /// Gives handles to the payloads that rows share. The others stay in the batch, and can spill with it.
    pub fn for_repeated(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        map_batch(batch.clone(), &|payloads, rows| self.replace(payloads, rows, 2))
    }

    pub fn restore_batch(&self, batch: RecordBatch) -> Result<RecordBatch> {
        map_batch(batch, &|payloads, rows| self.restore(payloads, rows))
    }

    /// A function that gives every payload in its argument a handle.
    pub fn replacing_function(self: &Arc<Self>) -> ScalarUDF {
        Swap::function(self, false)
    }

    pub fn restoring_function(self: &Arc<Self>) -> ScalarUDF {
        Swap::function(self, true)
    }

    /// A payload gets a handle if at least `min_rows` rows share it, or if it has one already.
    fn replace(&self, payloads: &Payloads, rows: usize, min_rows: usize) -> Result<ArrayRef> {
        let mut counts: HashMap<_, usize> = HashMap::default();
        (0..rows).for_each(|row| *counts.entry(payloads.address(row)).or_default() += 1);
        let mut table = self.0.lock();
        rebuild(payloads, rows, |address, payload| {
            // A short payload is another table's handle, and must not be taken for one of this.
            let may_add = counts[&Some(address)] >= min_rows || payload.0.len() == HANDLE_BYTES;
            let handle = table.handle(payload.clone(), may_add);
            Ok(handle.map_or(payload.0, |handle| Buffer::from(handle.to_be_bytes())))
        })
    }

    fn restore(&self, payloads: &Payloads, rows: usize) -> Result<ArrayRef> {
        let table = self.0.lock();
        rebuild(payloads, rows, |_, Payload(bytes)| match <[u8; HANDLE_BYTES]>::try_from(bytes.as_slice()) {
            Ok(handle) => {
                let payload = table.payloads.get(u32::from_be_bytes(handle) as usize).cloned();
                payload.ok_or_else(|| internal_datafusion_err!("a model's handle is unknown"))
            }
            Err(_) => Ok(bytes),
        })
    }
}

/// A column of payloads in which `swap` has replaced each distinct one.
fn rebuild(
    payloads: &Payloads,
    rows: usize,
    mut swap: impl FnMut((usize, usize), Payload) -> Result<Buffer>,
) -> Result<ArrayRef> {
    let mut builder = BinaryViewBuilder::with_capacity(rows);
    // Long payloads are told apart by their addresses, and handles by their values.
    let mut swapped: HashMap<(usize, usize), (Buffer, Option<u32>)> = HashMap::default();
    for row in 0..rows {
        let Some(address) = payloads.address(row) else {
            builder.append_null();
            continue;
        };
        let key = match payloads.bytes(row).try_into() {
            Ok(handle) => (u32::from_be_bytes(handle) as usize, HANDLE_BYTES),
            Err(_) => address,
        };
        if let (false, Some(payload)) = (swapped.contains_key(&key), payloads.get(row)) {
            let bytes = swap(address, payload)?;
            let block = (bytes.len() > HANDLE_BYTES).then(|| builder.append_block(bytes.clone()));
            swapped.insert(key, (bytes, block));
        }
        match &swapped[&key] {
            (bytes, Some(block)) => builder.try_append_view(*block, 0, bytes.len() as u32)?,
            (bytes, None) => builder.append_value(bytes.as_slice()),
        }
    }
    Ok(Arc::new(builder.finish()))
}

type Swapper<'a> = dyn Fn(&Payloads, usize) -> Result<ArrayRef> + 'a;

fn map_batch(batch: RecordBatch, swap: &Swapper) -> Result<RecordBatch> {
    if !has_models(batch.schema_ref()) {
        return Ok(batch);
    }
    let columns = batch.columns().iter().map(|column| map_payloads(column, swap));
    Ok(RecordBatch::try_new(batch.schema(), columns.collect::<Result<_>>()?)?)
}

/// Replaces the payloads of the fitted values in `array`, also inside structs and lists.
fn map_payloads(array: &ArrayRef, swap: &Swapper) -> Result<ArrayRef> {
    Ok(match array.data_type() {
        other if !holds(other, is_fitted) => Arc::clone(array),
        DataType::Struct(fields) => {
            let is_payload = |field: &FieldRef| {
                is_fitted(array.data_type())
                    && field.name() == "payload"
                    && field.data_type() == &DataType::BinaryView
            };
            let columns = fields.iter().zip(array.as_struct().columns()).map(|(field, column)| {
                if is_payload(field) {
                    swap(&Payloads::new(array)?, array.len())
                } else {
                    map_payloads(column, swap)
                }
            });
            Arc::new(StructArray::try_new(
                fields.clone(),
                columns.collect::<Result<_>>()?,
                array.nulls().cloned(),
            )?)
        }
        DataType::List(item) => {
            let list = array.as_list::<i32>();
            let values = map_payloads(list.values(), swap)?;
            Arc::new(ListArray::try_new(
                Arc::clone(item),
                list.offsets().clone(),
                values,
                list.nulls().cloned(),
            )?)
        }
        _ => Arc::clone(array),
    })
}

#[derive(Debug)]
struct Swap {
    handles: Arc<Handles>,
    restores: bool,
    signature: Signature,
}

impl Swap {
    fn function(handles: &Arc<Handles>, restores: bool) -> ScalarUDF {
        Self { handles: Arc::clone(handles), restores, signature: Signature::any(1, Volatility::Immutable) }
            .into()
    }
}

impl ScalarUDFImpl for Swap {
    fn name(&self) -> &str {
        if self.restores { "model_of_handle" } else { "handle_of_model" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("the field is given in place of the type")
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::clone(&args.arg_fields[0]))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let swapped = map_payloads(&args.args[0].to_array(args.number_rows)?, &|payloads, rows| {
            if self.restores {
                self.handles.restore(payloads, rows)
            } else {
                self.handles.replace(payloads, rows, 1)
            }
        });
        swapped.map(ColumnarValue::Array)
    }
}

impl PartialEq for Swap {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.handles, &other.handles) && self.restores == other.restores
    }
}

impl Eq for Swap {}

impl Hash for Swap {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (Arc::as_ptr(&self.handles), self.restores).hash(state);
    }
}
