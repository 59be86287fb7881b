//! Rows of F2 counters: the counterpart of `momentd.sketches.second_moment`.

use std::hint::select_unpredictable;
use std::ops::RangeBounds;

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;

use super::arrays::{Integers, each_width, read, require, run, write};
use super::cubics::{BLOCK, each_block};
use super::integers::Narrow;
use super::vectors::widest;

/// `second_moment._LANES`, which fixes the order in which floats are added.
const LANES: usize = 16;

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
    estimate(&cubics, &counters, read(&keys)?, write(&mut weights)?)
}

pub fn estimate(
    cubics: &PyBuffer<u64>,
    counters: &Integers,
    keys: &[u64],
    weights: &mut [i64],
) -> PyResult<()> {
    let cubics = read(cubics)?.as_chunks().0;
    require(keys.len() == weights.len())?;
    let rows = cubics.len();
    let mut readings = vec![[0; BLOCK]; rows];
    each_width!(counters, |counters| {
        let counters = read(counters)?;
        let width = row_width(rows, counters)?;
        each_block(
            cubics,
            keys,
            #[inline(always)]
            |row, start, block| {
                let counters = &counters[row * width..][..width];
                for (reading, &value) in readings[row].iter_mut().zip(block) {
                    *reading = signed(value, counters[value as usize & (width - 1)]);
                }
                if row + 1 == rows {
                    medians(&readings, &mut weights[start..][..block.len()]);
                }
            },
        )
    });
    Ok(())
}

/// Fills `readings`, which is rows × keys, with each key's signed counters in ascending order.
/// The median of each of the first `limit` keys is subtracted before the next key is read. Then
/// fills `squares` with the sums of the squares that are left, in stretches of equal length.
#[pyfunction]
pub fn cancel_keys(
    cubics: PyBuffer<u64>,
    counters: Integers,
    keys: PyBuffer<u64>,
    limit: usize,
    mut readings: PyBuffer<f64>,
    mut squares: PyBuffer<f64>,
) -> PyResult<()> {
    let (cubics, keys) = (read(&cubics)?.as_chunks().0, read(&keys)?);
    let (readings, squares) = (write(&mut readings)?, write(&mut squares)?);
    let mut residual = Vec::new();
    as_floats(&counters, .., &mut residual)?;
    let (rows, width) = (cubics.len(), row_width(cubics.len(), &residual)?);
    let stretch = row_width(squares.len(), &residual)?;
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
    widest(
        #[inline(always)]
        || {
            for (square, stretch) in squares.iter_mut().zip(residual.chunks(stretch)) {
                *square = total(add_products([0.0; LANES], stretch, stretch));
            }
        },
    );
    Ok(())
}

/// Fills `products` with the dot product of each row of `a` and `b`, or of `a` and itself.
#[pyfunction]
pub fn row_products(a: Integers, b: Option<Integers>, mut products: PyBuffer<f64>) -> PyResult<()> {
    let products = write(&mut products)?;
    let width = each_width!(&a, |a| row_width(products.len(), read(a)?)?);
    let (mut left, mut right, step) = (Vec::new(), Vec::new(), width.min(4 * BLOCK));
    for (row, product) in products.iter_mut().enumerate() {
        let mut lanes = [0.0; LANES];
        for start in (row * width..).step_by(step).take(width / step) {
            as_floats(&a, start..start + step, &mut left)?;
            if let Some(b) = &b {
                as_floats(b, start..start + step, &mut right)?;
            }
            let right = if b.is_some() { &right } else { &left };
            lanes = widest(
                #[inline(always)]
                || add_products(lanes, &left, right),
            );
        }
        *product = total(lanes);
    }
    Ok(())
}

fn as_floats(values: &Integers, part: impl RangeBounds<usize>, out: &mut Vec<f64>) -> PyResult<()> {
    let part = (part.start_bound().cloned(), part.end_bound().cloned());
    out.clear();
    each_width!(values, |values| {
        let values = read(values)?.get(part);
        require(values.is_some())?;
        let values = values.unwrap_or_default();
        out.reserve(values.len());
        widest(
            #[inline(always)]
            || out.extend(values.iter().map(|&value| value as f64)),
        );
    });
    Ok(())
}

/// Product i goes to lane i modulo `LANES`.
#[inline(always)]
fn add_products(mut lanes: [f64; LANES], a: &[f64], b: &[f64]) -> [f64; LANES] {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    for (a, b) in a.iter().zip(b) {
        lanes = std::array::from_fn(|i| lanes[i] + a[i] * b[i]);
    }
    for (lane, (a, b)) in lanes.iter_mut().zip(a_rest.iter().zip(b_rest)) {
        *lane += a * b;
    }
    lanes
}

#[inline(always)]
fn total(lanes: [f64; LANES]) -> f64 {
    lanes.into_iter().fold(0.0, |total, lane| total + lane)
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
fn medians(rows: &[[i64; BLOCK]], found: &mut [i64]) {
    if let [a, b, c, d, e] = rows {
        for (i, median) in found.iter_mut().enumerate().take(BLOCK) {
            let x = a[i].min(b[i]).max(c[i].min(d[i]));
            let y = a[i].max(b[i]).min(c[i].max(d[i]));
            *median = e[i].max(x.min(y)).min(x.max(y));
        }
        return;
    }
    for (i, median) in found.iter_mut().enumerate() {
        let mut readings: Vec<_> = rows.iter().map(|row| row[i]).collect();
        *median = *readings.select_nth_unstable(rows.len() / 2).1;
    }
}
