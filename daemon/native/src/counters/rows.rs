//! Rows of F2 counters: the counterpart of `momentd.sketches.second_moment`.

use std::hint::select_unpredictable;

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;

use super::arrays::{Integers, each_width, read, require, run, write};
use super::cubics::{BLOCK, each_block};
use super::integers::Narrow;

/// Fills `values`, which is cubics × keys.
#[pyfunction]
pub fn evaluate_cubics(
    py: Python<'_>,
    cubics: PyBuffer<u64>,
    keys: PyBuffer<u64>,
    mut values: PyBuffer<u64>,
) -> PyResult<()> {
    let (cubics, keys, values) = (
        read(&cubics)?.as_chunks().0,
        read(&keys)?,
        write(&mut values)?,
    );
    require(values.len() == cubics.len() * keys.len())?;
    run(py, values.len(), || {
        each_block(cubics, keys, |row, start, block| {
            values[row * keys.len() + start..][..block.len()].copy_from_slice(block);
        })
    });
    Ok(())
}

/// Fills `places`, which is cubics × keys, with the low 31 bits of each value and then bit 60.
#[pyfunction]
pub fn locate_keys(
    py: Python<'_>,
    cubics: PyBuffer<u64>,
    keys: PyBuffer<u64>,
    mut places: PyBuffer<u32>,
) -> PyResult<()> {
    let (cubics, keys) = (read(&cubics)?.as_chunks().0, read(&keys)?);
    let places = write(&mut places)?;
    require(places.len() == cubics.len() * keys.len())?;
    run(py, keys.len(), || {
        each_block(
            cubics,
            keys,
            #[inline(always)]
            |row, start, block| {
                for (place, &value) in places[row * keys.len() + start..].iter_mut().zip(block) {
                    *place = (value & 0x7FFF_FFFF | value >> 60 << 31) as u32;
                }
            },
        )
    });
    Ok(())
}

/// The `fast_ams` (Count Sketch) update, at the `places` of `locate_keys`. The caller has ruled
/// out overflow.
#[pyfunction]
pub fn add_to_counters(
    py: Python<'_>,
    mut counters: Integers,
    places: PyBuffer<u32>,
    weights: PyBuffer<i64>,
) -> PyResult<()> {
    let rows = places.shape()[0];
    let (places, weights) = (read(&places)?, read(&weights)?);
    require(places.len() == rows * weights.len())?;
    each_width!(&mut counters, |counters| {
        let counters = write(counters)?;
        let width = row_width(rows, counters)?;
        run(py, weights.len(), || {
            let of_rows = places.chunks(weights.len().max(1));
            for (row, places) in counters.chunks_exact_mut(width).zip(of_rows) {
                for (&place, &weight) in places.iter().zip(weights) {
                    let sign = i64::from(place as i32 >> 31);
                    let counter = &mut row[place as usize & (width - 1)];
                    *counter = counter.plus((weight ^ sign).wrapping_sub(sign));
                }
            }
        })
    });
    Ok(())
}

/// Fills `weights` with each key's median, over the rows, of its sign times its counter.
#[pyfunction]
pub fn estimate_weights(
    cubics: PyBuffer<u64>,
    counters: Integers,
    keys: PyBuffer<u64>,
    mut weights: PyBuffer<i64>,
) -> PyResult<()> {
    let (cubics, keys, weights) = (
        read(&cubics)?.as_chunks().0,
        read(&keys)?,
        write(&mut weights)?,
    );
    require(keys.len() == weights.len())?;
    let rows = cubics.len();
    let mut readings = vec![0; BLOCK * rows];
    each_width!(&counters, |counters| {
        let counters = read(counters)?;
        let width = row_width(rows, counters)?;
        each_block(cubics, keys, |row, start, block| {
            let counters = &counters[row * width..][..width];
            for (of_key, &value) in readings.chunks_exact_mut(rows).zip(block) {
                of_key[row] = signed(value, counters[value as usize & (width - 1)]);
            }
            if row + 1 == rows {
                let found = weights[start..][..block.len()].iter_mut();
                found
                    .zip(readings.chunks_exact_mut(rows))
                    .for_each(|(w, r)| *w = median(r));
            }
        })
    });
    Ok(())
}

/// Fills `readings`, which is rows × keys, with each key's signed counters in ascending order.
/// The median of each of the first `limit` keys is subtracted before the next key is read.
#[pyfunction]
pub fn cancel_keys(
    cubics: PyBuffer<u64>,
    mut residual: PyBuffer<f64>,
    keys: PyBuffer<u64>,
    limit: usize,
    mut readings: PyBuffer<f64>,
) -> PyResult<()> {
    let (cubics, keys) = (read(&cubics)?.as_chunks().0, read(&keys)?);
    let (residual, readings) = (write(&mut residual)?, write(&mut readings)?);
    let (rows, width) = (cubics.len(), row_width(cubics.len(), residual)?);
    require(readings.len() == rows * keys.len())?;
    let mut places = vec![(0, 0.0); readings.len()];
    each_block(cubics, keys, |row, start, block| {
        for (key, &value) in (start..).zip(block) {
            let place = row * width + (value as usize & (width - 1));
            places[key * rows + row] = (place, signed(value, 1) as f64);
        }
    });
    for (key, places) in places.chunks(rows).enumerate() {
        let mut found: Vec<_> = places
            .iter()
            .map(|&(at, sign)| sign * residual[at])
            .collect();
        found.sort_unstable_by(f64::total_cmp);
        for (row, &(at, sign)) in places.iter().enumerate() {
            readings[row * keys.len() + key] = found[row];
            if key < limit {
                residual[at] -= sign * found[rows / 2];
            }
        }
    }
    Ok(())
}

fn row_width<T>(rows: usize, counters: &[T]) -> PyResult<usize> {
    let width = counters.len().checked_div(rows).unwrap_or(0);
    require(width.is_power_of_two()).map(|()| width)
}

#[inline(always)]
fn signed(hash: u64, value: impl Into<i64>) -> i64 {
    let value = value.into();
    select_unpredictable(hash >> 60 == 0, value, value.wrapping_neg())
}

#[inline(always)]
fn median(readings: &mut [i64]) -> i64 {
    if let [a, b, c, d, e] = *readings {
        let (x, y) = (a.min(b).max(c.min(d)), a.max(b).min(c.max(d)));
        return e.max(x.min(y)).min(x.max(y));
    }
    *readings.select_nth_unstable(readings.len() / 2).1
}
