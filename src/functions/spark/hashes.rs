//! Hashes with the values that Spark gives.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int32Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Field, Float32Type, Float64Type, Int32Type, Int64Type, TimeUnit,
};
use datafusion::common::{Result, exec_err};
use datafusion_spark::function as spark;

use super::adapter::{invoke, strict_cast};
use super::function::{BIGINT, Function, INT, TEXT, kernel, library};
use super::lists::range_of;
use super::syntax::Parameter::{Any, Bytes, Integer};
use super::syntax::is_bytes;
use crate::functions::support::arguments::{describe, is_text, list_item};

const SPARK_SEED: u32 = 42;

pub static FUNCTIONS: &[&Function] = &[
    &kernel(
        "hash(value, ...): Spark's 32-bit MurmurHash3, which depends on the values' types.",
        &[Any],
        INT,
        |call| {
            let hashers = call.arguments.iter().map(hasher).collect::<Result<Vec<_>>>()?;
            let hash = |row| hashers.iter().fold(SPARK_SEED, |seed, hasher| hasher(row, seed)) as i32;
            Ok(Arc::new(Int32Array::from_iter_values((0..call.rows).map(hash))))
        },
    ),
    &kernel(
        "xxhash64(value, ...): Spark's 64-bit xxHash, which depends on the values' types.",
        &[Any],
        BIGINT,
        |call| {
            let values =
                call.arguments.iter().map(|array| strict_cast(array, &spark_type(array.data_type())));
            invoke(&spark::hash::xxhash64(), values.collect::<Result<_>>()?, call.rows, call.returns)
        },
    ),
    &library("crc32(bytes): The CRC-32 checksum.", &[Bytes], spark::hash::crc32),
    &library("sha1(bytes): The SHA-1 digest in hexadecimal.", &[Bytes], spark::hash::sha1),
    &kernel(
        "sha2(bytes, bits): The SHA-2 digest of 224, 256, 384 or 512 bits, in hexadecimal.",
        &[Bytes, Integer],
        TEXT,
        |call| {
            let arguments =
                vec![Arc::clone(&call.arguments[0]), strict_cast(&call.arguments[1], &DataType::Int32)?];
            invoke(&spark::hash::sha2(), arguments, call.rows, call.returns)
        },
    ),
];

/// The type that Spark would hold such values in.
fn spark_type(data_type: &DataType) -> DataType {
    use DataType::{
        Boolean, Date32, Date64, Int8, Int16, Int32, Int64, Timestamp, UInt8, UInt16, UInt32, UInt64,
    };
    match data_type {
        Boolean | Int8 | Int16 | UInt8 | UInt16 => Int32,
        UInt32 => Int64,
        UInt64 => DataType::Decimal128(20, 0),
        Date64 => Date32,
        Timestamp(_, zone) => Timestamp(TimeUnit::Microsecond, zone.clone()),
        DataType::Struct(fields) => DataType::Struct(
            fields
                .iter()
                .map(|field| Field::new(field.name(), spark_type(field.data_type()), true))
                .collect(),
        ),
        _ if is_text(data_type) || is_bytes(data_type) => DataType::Binary,
        _ => {
            list_item(data_type).map_or(data_type.clone(), |item| DataType::new_list(spark_type(item), true))
        }
    }
}

/// MurmurHash3 (x86, 32 bits), except that Spark mixes each of the last bytes as a signed word of its own.
fn murmur(bytes: &[u8], seed: u32) -> u32 {
    let (words, rest) = bytes.as_chunks::<4>();
    let words =
        words.iter().map(|word| u32::from_le_bytes(*word)).chain(rest.iter().map(|&byte| byte as i8 as u32));
    let mut hash = words.fold(seed, |hash, word| {
        let word = word.wrapping_mul(0xcc9e_2d51).rotate_left(15).wrapping_mul(0x1b87_3593);
        (hash ^ word).rotate_left(13).wrapping_mul(5).wrapping_add(0xe654_6b64)
    }) ^ bytes.len() as u32;
    hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
    hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
    hash ^ hash >> 16
}

/// Hashes a row's value with a seed. NULL gives the seed.
type Hasher = Box<dyn Fn(usize, u32) -> u32>;

fn hasher(array: &ArrayRef) -> Result<Hasher> {
    let array = strict_cast(array, &spark_type(array.data_type()))?;
    let nulls = array.logical_nulls();
    let hash: Hasher = match array.data_type() {
        DataType::Null => Box::new(|_, seed| seed),
        DataType::Int32 | DataType::Date32 => {
            let values = cast(&array, &DataType::Int32)?.as_primitive::<Int32Type>().clone();
            Box::new(move |row, seed| murmur(&values.value(row).to_le_bytes(), seed))
        }
        DataType::Int64 | DataType::Timestamp(..) => {
            let values = cast(&array, &DataType::Int64)?.as_primitive::<Int64Type>().clone();
            Box::new(move |row, seed| murmur(&values.value(row).to_le_bytes(), seed))
        }
        // Adding 0 makes -0 into 0.
        DataType::Float32 => {
            let values = array.as_primitive::<Float32Type>().clone();
            Box::new(move |row, seed| murmur(&(values.value(row) + 0.0).to_le_bytes(), seed))
        }
        DataType::Float64 => {
            let values = array.as_primitive::<Float64Type>().clone();
            Box::new(move |row, seed| murmur(&(values.value(row) + 0.0).to_le_bytes(), seed))
        }
        &DataType::Decimal128(precision, _) => {
            let values = array.as_primitive::<Decimal128Type>().clone();
            Box::new(move |row, seed| match values.value(row) {
                value if precision <= 18 => murmur(&(value as i64).to_le_bytes(), seed),
                // The fewest bytes that hold it with its sign, as Java's BigInteger gives them.
                value => murmur(
                    &value.to_be_bytes()
                        [(value ^ value >> 127).leading_zeros().saturating_sub(1) as usize / 8..],
                    seed,
                ),
            })
        }
        DataType::Binary => {
            let values = array.as_binary::<i32>().clone();
            Box::new(move |row, seed| murmur(values.value(row), seed))
        }
        DataType::List(_) => {
            let lists = array.as_list::<i32>().clone();
            let element = hasher(lists.values())?;
            Box::new(move |row, seed| range_of(&lists, row).fold(seed, |seed, at| element(at, seed)))
        }
        DataType::Struct(_) => {
            let fields = array.as_struct().columns().iter().map(hasher).collect::<Result<Vec<_>>>()?;
            Box::new(move |row, seed| fields.iter().fold(seed, |seed, field| field(row, seed)))
        }
        other => return exec_err!("cannot hash {}; cast it to text", describe(other)),
    };
    Ok(Box::new(
        move |row, seed| {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) { seed } else { hash(row, seed) }
        },
    ))
}
