//! Rows of a key, a value and a text: the counterpart of `momentd.sketches.table`.

use bytemuck::cast_slice;
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use super::arrays::{Integers, read, require};
use super::batch::{each_where, first_occurrences};
use super::{candidates, rows};
use crate::extract::texts::{Texts, joined, packed};

type Bytes<'py> = Bound<'py, PyBytes>;
/// Keys, values, the texts end to end, and where each text ends.
type Table = (PyBuffer<u64>, PyBuffer<i64>, PyBackedBytes, PyBuffer<u64>);
/// The cubics and counters that weigh the keys, and: past how many rows to prune, how many of the
/// heaviest to keep, and how many in all.
type Pruning = (PyBuffer<u64>, Integers, [usize; 3]);

/// The texts of some rows end to end, and where each ends. Bars join those of several columns.
#[pyfunction]
pub fn gather_texts<'py>(
    py: Python<'py>,
    columns: Vec<(PyBackedBytes, PyBuffer<u64>)>,
    rows: PyBuffer<i64>,
) -> PyResult<[Bytes<'py>; 2]> {
    let (rows, mut parts) = (read(&rows)?, Vec::new());
    for (text, ends) in &columns {
        require(rows.iter().all(|&row| (row as usize) < ends.item_count()))?;
        parts.push(texts(text, ends)?);
    }
    let parts: Vec<_> = parts.iter().collect();
    let found = joined(&parts, rows.iter().map(|&row| row as usize));
    Ok([&found.bytes, cast_slice(&found.ends)].map(|bytes| PyBytes::new(py, bytes)))
}

/// One table with each key once, or None if there are too many rows or a sum overflows.
///
/// With `pruning` the values are draws, and only the text of the candidates that stay is copied.
#[pyfunction]
pub fn merge_tables(
    py: Python<'_>,
    tables: Vec<Table>,
    add: bool,
    pruning: Option<Pruning>,
) -> PyResult<Option<[Bytes<'_>; 4]>> {
    let size: usize = tables.iter().map(|table| table.0.item_count()).sum();
    if size > u16::MAX.into() {
        return Ok(None);
    }
    let (mut keys, mut values) = (Vec::with_capacity(size), Vec::with_capacity(size));
    let (mut columns, mut spans) = (Vec::new(), Vec::with_capacity(size));
    for table in &tables {
        keys.extend_from_slice(read(&table.0)?);
        values.extend_from_slice(read(&table.1)?);
        columns.push(texts(&table.2, &table.3)?);
        require(values.len() == keys.len() && table.3.item_count() == table.0.item_count())?;
    }
    for column in &columns {
        spans.extend((0..column.ends.len()).map(|row| column.span(row)));
    }
    // A key's first row gathers its later ones. Those of the first table are all first rows.
    let leaders = first_occurrences(&keys);
    let unique = tables.first().map_or(0, |table| table.0.item_count());
    let mut overflowed = false;
    let later = &leaders[unique..];
    each_where(
        later,
        |at, leader| usize::from(leader) != unique + at,
        |at| {
            let (row, leader) = (unique + at, usize::from(later[at]));
            let (sum, overflow) = values[leader].overflowing_add(values[row]);
            values[leader] = if add {
                sum
            } else {
                values[leader].min(values[row])
            };
            overflowed |= add && overflow;
            if spans[row].1 > spans[leader].1 {
                spans[leader] = spans[row];
            }
        },
    );
    if overflowed {
        return Ok(None);
    }
    let mut count = unique;
    each_where(
        later,
        |at, leader| usize::from(leader) == unique + at,
        |at| {
            let row = unique + at;
            (keys[count], values[count], spans[count]) = (keys[row], values[row], spans[row]);
            count += 1;
        },
    );
    if let Some((cubics, counters, [most, heaviest, kept])) = pruning
        && count > most
    {
        let (mut weights, mut chosen) = (vec![0; count], vec![0; kept]);
        rows::estimate(&cubics, &counters, &keys[..count], &mut weights)?;
        candidates::choose(&weights, &values[..count], heaviest, &mut chosen)?;
        for (at, row) in chosen.into_iter().map(|row| row as usize).enumerate() {
            (keys[at], values[at], spans[at]) = (keys[row], values[row], spans[row]);
        }
        count = kept;
    }
    let found = packed(&spans[..count], 1);
    let (keys, values) = (cast_slice(&keys[..count]), cast_slice(&values[..count]));
    let merged = [keys, values, &found.bytes, cast_slice(&found.ends)];
    Ok(Some(merged.map(|bytes| PyBytes::new(py, bytes))))
}

fn texts<'a>(text: &'a [u8], ends: &'a PyBuffer<u64>) -> PyResult<Texts<'a>> {
    let ends = read(ends)?;
    require(ends.last() <= Some(&(text.len() as u64)))?;
    Ok(Texts::new(text, ends))
}
