//! Rows of a key, a value and a text: the counterpart of `momentd.sketches.table`.

use bytemuck::cast_slice;
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use super::arrays::{read, require};
use super::batch::{each_where, first_occurrences};
use crate::extract::texts::{Texts, joined};

type Bytes<'py> = Bound<'py, PyBytes>;
/// Keys, values, the texts end to end, and where each text ends.
type Table = (PyBuffer<u64>, PyBuffer<i64>, PyBackedBytes, PyBuffer<u64>);

/// The texts of some rows end to end, and where each ends. Bars join those of several columns.
#[pyfunction]
pub fn gather_texts<'py>(
    py: Python<'py>,
    columns: Vec<(PyBackedBytes, PyBuffer<u64>)>,
    rows: PyBuffer<i64>,
) -> PyResult<(Bytes<'py>, Bytes<'py>)> {
    let (rows, mut parts) = (read(&rows)?, Vec::new());
    for (text, ends) in &columns {
        require(rows.iter().all(|&row| (row as usize) < ends.item_count()))?;
        require(read(ends)?.last() <= Some(&(text.len() as u64)))?;
        parts.push(Texts::new(&**text, read(ends)?));
    }
    let parts: Vec<_> = parts.iter().collect();
    let found = joined(&parts, rows.iter().map(|&row| row as usize));
    let ends = PyBytes::new(py, cast_slice(&found.ends));
    Ok((PyBytes::new(py, &found.bytes), ends))
}

/// One table with each key once, or None if there are too many rows or a sum overflows.
#[pyfunction]
pub fn merge_tables(
    py: Python<'_>,
    tables: Vec<Table>,
    add: bool,
) -> PyResult<Option<(Bytes<'_>, Bytes<'_>, Bytes<'_>, Bytes<'_>)>> {
    let size: usize = tables.iter().map(|table| table.0.item_count()).sum();
    if size > u16::MAX.into() {
        return Ok(None);
    }
    let (mut keys, mut values) = (Vec::with_capacity(size), Vec::with_capacity(size));
    let mut text = Vec::with_capacity(tables.iter().map(|table| table.2.len()).sum());
    let mut spans = Vec::with_capacity(size);
    for table in &tables {
        keys.extend_from_slice(read(&table.0)?);
        values.extend_from_slice(read(&table.1)?);
        let (ends, mut start, offset) = (read(&table.3)?, text.len(), text.len());
        spans.extend(ends.iter().map(|&end| {
            let end = offset + end as usize;
            (std::mem::replace(&mut start, end), end)
        }));
        text.extend_from_slice(&table.2);
        require(values.len() == keys.len() && spans.len() == keys.len())?;
    }
    // A key's first row gathers its later ones. Those of the first table are all first rows.
    let leaders = first_occurrences(&keys);
    let unique = tables.first().map_or(0, |table| table.0.item_count());
    let length = |(start, end): (usize, usize)| end.wrapping_sub(start);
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
            if length(spans[row]) > length(spans[leader]) {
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
    let (text, ends) = pack(py, &text, &spans[..count])?;
    let keys = PyBytes::new(py, cast_slice(&keys[..count]));
    Ok(Some((
        keys,
        PyBytes::new(py, cast_slice(&values[..count])),
        text,
        ends,
    )))
}

fn pack<'py>(
    py: Python<'py>,
    text: &[u8],
    spans: &[(usize, usize)],
) -> PyResult<(Bytes<'py>, Bytes<'py>)> {
    // Most keys are short, and copying a fixed number of bytes is much quicker than a call.
    const SHORT: usize = 32;
    require(
        spans
            .iter()
            .all(|&(start, end)| start <= end && end <= text.len()),
    )?;
    let size: usize = spans.iter().map(|(start, end)| end - start).sum();
    let (mut packed, mut filled) = (vec![0; size + SHORT], 0);
    let copy = |&(start, end): &(usize, usize)| {
        match text.get(start..start + SHORT) {
            Some(short) if end - start <= SHORT => packed[filled..][..SHORT].copy_from_slice(short),
            _ => packed[filled..][..end - start].copy_from_slice(&text[start..end]),
        }
        filled += end - start;
        filled as u64
    };
    let ends: Vec<_> = spans.iter().map(copy).collect();
    Ok((
        PyBytes::new(py, &packed[..size]),
        PyBytes::new(py, cast_slice(&ends)),
    ))
}
