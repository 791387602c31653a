//! Functions of lists, which Spark calls arrays, and of maps.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int32Array, Int64Array, ListArray, MapBuilder, MapFieldNames,
    StringBuilder, UInt32Array, make_comparator,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{SortOptions, take};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::functions_nested::{concat, make_array, reverse};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::{Case, Expr, lit};
use datafusion_spark::function as spark;

use super::adapter::strict_cast;
use super::call::{Call, Parsed, quote};
use super::function::{AS_FIRST, BOOLEAN, Function, INT, Planned, expression, kernel, library};
use super::patterns::Matcher;
use super::syntax::Parameter::{Any, Boolean, Integer, List, Map, Text};
use crate::functions::support::arguments::{describe, list_item};

pub static FUNCTIONS: &[&Function] = &[
    &expression("array([value, ...]): A list of the values.", &[Any], |args| {
        make_array::make_array_udf().call(args)
    }),
    &kernel(
        "size(list): The number of elements of a list or a map.",
        &[Any],
        |call| if call.types[0].is_null() { INT(call) } else { element_type(call).and(INT(call)) },
        size,
    ),
    &kernel(
        "try_element_at(list, position): As element_at, but NULL past the end; for a map, the value of a key.",
        &[Any, Any],
        element_type,
        |call| element_at(call, true),
    ),
    &kernel(
        "get(list, index): The element at this index from 0; NULL outside the list.",
        &[List, Integer],
        element_type,
        |call| {
            let lists = call.arguments[0].as_list();
            pick(call, lists.values(), |row| {
                Ok(usize::try_from(call.integer(1).value(row))
                    .ok()
                    .and_then(|index| range_of(lists, row).nth(index)))
            })
        },
    ),
    &kernel(
        "slice(list, start, length): A part of the list; the start counts from 1, or from the end if it is negative.",
        &[List, Integer, Integer],
        AS_FIRST,
        |call| {
            let lists = call.arguments[0].as_list();
            gather(call, |row, picked| {
                let (range, length) = (range_of(lists, row), call.integer(2).value(row));
                let Ok(length) = usize::try_from(length) else {
                    return exec_err!("the length must not be negative, but is {length}");
                };
                let start = position_in(range.clone(), call.integer(1).value(row))?.unwrap_or(range.end);
                picked.extend((start as u32..range.end as u32).take(length));
                Ok(())
            })
        },
    ),
    &kernel(
        "sort_array(list [, ascending]): The list in order, with NULL as the least value.",
        &[List, Boolean],
        AS_FIRST,
        |call| {
            let lists = call.arguments[0].as_list();
            let compare = make_comparator(lists.values(), lists.values(), SortOptions::default())?;
            gather(call, |row, picked| {
                let start = picked.len();
                picked.extend(range_of(lists, row).map(|at| at as u32));
                picked[start..].sort_by(|&a, &b| compare(a as usize, b as usize));
                if call.has(1) && !call.arguments[1].as_boolean().value(row) {
                    picked[start..].reverse();
                }
                Ok(())
            })
        },
    ),
    &library(
        "map_from_arrays(keys, values): A map of two lists.",
        &[List, List],
        spark::map::map_from_arrays,
    ),
    &library(
        "map_from_entries(list): A map of structs of a key and a value.",
        &[List],
        spark::map::map_from_entries,
    ),
    &kernel("map_contains_key(map, key): Whether the map has the key.", &[Map, Any], BOOLEAN, |call| {
        let find = key_finder(call)?;
        call.collect::<BooleanArray, _>(|row| Ok(Some(find(row).is_some())))
    }),
    &kernel(
        "str_to_map(text [, between_pairs, within_pair]): A map of text such as 'a:1,b:2'; the separators are patterns.",
        &[Text, Text, Text],
        |_| Ok(text_maps().finish().data_type().clone()),
        str_to_map,
    ),
];

pub static ELEMENT_AT: Function = kernel(
    "spark_element_at(list, position): The element at this position from 1, or from the end if it is negative.",
    &[List, Any],
    element_type,
    |call| element_at(call, false),
);

pub static REVERSE: Function = expression("spark_reverse(list): The list backwards.", &[List], |args| {
    reverse::array_reverse_udf().call(args)
});

pub static PREPEND: Function = expression(
    "spark_array_prepend(list, value): The list with the value before it.",
    &[List, Any],
    |args| {
        let longer = concat::array_prepend_udf().call(vec![args[1].clone(), args[0].clone()]);
        unless_null(&args[..1], longer)
    },
);

pub static CONCAT: Function =
    expression("spark_concat(list, ...): The lists joined; NULL if one is.", &[List], |args| {
        unless_null(&args, concat::array_concat_udf().call(args.clone()))
    });

/// DataFusion takes a NULL list for an empty one.
fn unless_null(lists: &[Expr], result: Expr) -> Expr {
    let are_given = lists.iter().cloned().map(Expr::is_not_null).fold(lit(true), Expr::and);
    Expr::Case(Case::new(None, vec![(Box::new(are_given), Box::new(result))], None))
}

pub fn range_of(lists: &ListArray, row: usize) -> Range<usize> {
    lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize
}

fn element_type(call: &Planned) -> Result<DataType> {
    match (&call.types[0], list_item(&call.types[0])) {
        (DataType::List(item), _) => Ok(item.data_type().clone()),
        (_, Some(item)) => Ok(item.clone()),
        (DataType::Map(entry, _), _) if let DataType::Struct(fields) = entry.data_type() => {
            Ok(fields[1].data_type().clone())
        }
        (other, _) => plan_err!("the first argument must be a list or a map, but is {}", describe(other)),
    }
}

fn as_lists(array: &ArrayRef) -> Result<ListArray> {
    let data_type = List.convert(array.data_type()).unwrap_or(DataType::new_list(DataType::Null, true));
    Ok(strict_cast(array, &data_type)?.as_list().clone())
}

pub fn size(call: &Call) -> Result<ArrayRef> {
    let offsets = match call.arguments[0].as_map_opt() {
        Some(maps) => maps.offsets().clone(),
        None => as_lists(&call.arguments[0])?.offsets().clone(),
    };
    call.collect::<Int32Array, _>(|row| Ok(Some(offsets[row + 1] - offsets[row])))
}

fn position_in(mut range: Range<usize>, position: i64) -> Result<Option<usize>> {
    match position {
        0 => exec_err!("there is no position 0; the first is 1, and the last -1"),
        1.. => Ok(range.nth(position as usize - 1)),
        _ => Ok(range.nth_back(position.unsigned_abs() as usize - 1)),
    }
}

/// One of `values` for each row.
fn pick(call: &Call, values: &ArrayRef, index: impl Fn(usize) -> Result<Option<usize>>) -> Result<ArrayRef> {
    let indices = call.collect::<UInt32Array, _>(|row| Ok(index(row)?.map(|index| index as u32)))?;
    Ok(take(values, &indices, None)?)
}

/// Lists of the result's type. `add` appends a row's elements, and `finish` makes an array of those of all rows.
pub fn build_lists<T>(
    call: &Call,
    mut add: impl FnMut(usize, &mut Vec<T>) -> Result<()>,
    finish: impl FnOnce(Vec<T>, &Field) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let DataType::List(item) = call.returns else { return exec_err!("the result is not a list") };
    let (mut elements, mut offsets) = (Vec::new(), vec![0]);
    for row in call.complete_rows() {
        row.map_or(Ok(()), |row| add(row, &mut elements))?;
        offsets.push(elements.len() as i32);
    }
    let nulls = NullBuffer::from_iter(call.complete_rows().map(|row| row.is_some()));
    let (offsets, elements) = (OffsetBuffer::new(offsets.into()), finish(elements, item)?);
    Ok(Arc::new(ListArray::try_new(Arc::clone(item), offsets, elements, Some(nulls))?))
}

/// Lists of elements of the first argument, by their indices.
fn gather(call: &Call, add: impl FnMut(usize, &mut Vec<u32>) -> Result<()>) -> Result<ArrayRef> {
    let values = call.arguments[0].as_list::<i32>().values();
    build_lists(call, add, |indices, _| Ok(take(values, &UInt32Array::from(indices), None)?))
}

/// Finds the index of each row's key among the entries of all the maps.
fn key_finder<'a>(call: &'a Call) -> Result<impl Fn(usize) -> Option<usize> + 'a> {
    let (maps, wanted) = (call.arguments[0].as_map(), &call.arguments[1]);
    let Some(common) = comparison_coercion(maps.key_type(), wanted.data_type()) else {
        return exec_err!(
            "the map's keys are {}, not {}",
            describe(maps.key_type()),
            describe(wanted.data_type())
        );
    };
    let (keys, wanted) = (strict_cast(maps.keys(), &common)?, strict_cast(wanted, &common)?);
    let (compare, offsets) = (make_comparator(&keys, &wanted, SortOptions::default())?, maps.value_offsets());
    Ok(move |row: usize| {
        (offsets[row] as usize..offsets[row + 1] as usize).find(|&key| compare(key, row).is_eq())
    })
}

fn element_at(call: &Call, is_lenient: bool) -> Result<ArrayRef> {
    if let Some(maps) = call.arguments[0].as_map_opt() {
        let find = key_finder(call)?;
        return pick(call, maps.values(), |row| Ok(find(row)));
    }
    let (lists, positions) =
        (as_lists(&call.arguments[0])?, strict_cast(&call.arguments[1], &DataType::Int64)?);
    let positions: &Int64Array = positions.as_primitive();
    pick(call, lists.values(), |row| match position_in(range_of(&lists, row), positions.value(row))? {
        None if !is_lenient => exec_err!(
            "a list of {} has no position {}; use try_element_at to get NULL",
            lists.value_length(row),
            positions.value(row)
        ),
        found => Ok(found),
    })
}

fn text_maps() -> MapBuilder<StringBuilder, StringBuilder> {
    let names = MapFieldNames { entry: "entries".into(), key: "key".into(), value: "value".into() };
    MapBuilder::new(Some(names), StringBuilder::new(), StringBuilder::new())
}

fn str_to_map(call: &Call) -> Result<ArrayRef> {
    let (mut maps, mut between, mut within) =
        (text_maps(), Parsed::new(Matcher::new), Parsed::new(Matcher::new));
    let mut keys = foldhash::HashSet::default();
    for row in call.complete_rows() {
        if let Some(row) = row {
            let (between, within) =
                (between.get(call.text_or(1, row, ","))?, within.get(call.text_or(2, row, ":"))?);
            keys.clear();
            for pair in between.split(call.text(0).value(row), None) {
                let mut parts = within.split(pair, Some(2));
                let key = parts.next().unwrap_or_default();
                if !keys.insert(key) {
                    return exec_err!("the key {} is there twice, and a map's keys must differ", quote(key));
                }
                maps.keys().append_value(key);
                maps.values().append_option(parts.next());
            }
        }
        maps.append(row.is_some())?;
    }
    Ok(Arc::new(maps.finish()))
}
