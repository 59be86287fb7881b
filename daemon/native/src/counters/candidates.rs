//! Choosing keys to keep by name: the counterpart of `momentd.sketches.candidates`.

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;

use super::arrays::{read, require, write};
use super::batch::each_where;
use super::registers::mix;
use super::vectors::widest;

/// Fills `draws` with a number from 1 to 2³⁰ for each key.
#[pyfunction]
pub fn draw(keys: PyBuffer<u64>, weights: PyBuffer<i64>, mut draws: PyBuffer<i64>) -> PyResult<()> {
    let (keys, weights, draws) = (read(&keys)?, read(&weights)?, write(&mut draws)?);
    require(keys.len() == weights.len() && keys.len() == draws.len())?;
    widest(
        #[inline(always)]
        || {
            let products = keys
                .iter()
                .zip(weights)
                .map(|(&k, &w)| k.wrapping_mul(w as u64));
            let salt = products.fold(0, u64::wrapping_add);
            for (draw, &key) in draws.iter_mut().zip(keys) {
                *draw = (mix(key ^ salt) >> 34) as i64 + 1;
            }
        },
    );
    Ok(())
}

/// Fills `chosen` with the positions of the largest weights, in order. Of equals, the earliest win.
#[pyfunction]
pub fn heaviest(weights: PyBuffer<i64>, mut chosen: PyBuffer<i64>) -> PyResult<()> {
    largest(read(&weights)?, write(&mut chosen)?)
}

/// Fills `chosen` with the positions of some of the heaviest and a priority sample of the others.
#[pyfunction]
pub fn select(
    weights: PyBuffer<i64>,
    draws: PyBuffer<i64>,
    heaviest: usize,
    mut chosen: PyBuffer<i64>,
) -> PyResult<()> {
    choose(
        read(&weights)?,
        read(&draws)?,
        heaviest,
        write(&mut chosen)?,
    )
}

pub fn choose(weights: &[i64], draws: &[i64], heaviest: usize, chosen: &mut [i64]) -> PyResult<()> {
    require(weights.len() == draws.len() && heaviest <= chosen.len())?;
    // The bits of floats that are not negative are in the same order as the floats.
    let priority = |(&w, &u): (&i64, &i64)| (w as f64 * w as f64 / u as f64).to_bits() as i64;
    let mut priorities = vec![0; weights.len()];
    widest(
        #[inline(always)]
        || {
            for (place, pair) in priorities.iter_mut().zip(weights.iter().zip(draws)) {
                *place = priority(pair);
            }
        },
    );
    largest(weights, &mut chosen[..heaviest])?;
    for &position in &chosen[..heaviest] {
        priorities[position as usize] = i64::MAX;
    }
    largest(&priorities, chosen)
}

fn largest(values: &[i64], chosen: &mut [i64]) -> PyResult<()> {
    let count = chosen.len();
    require((1..=values.len()).contains(&count))?;
    let (least, mut ties) = threshold(values, count);
    let mut filled = 0;
    let choose = |position: usize| {
        let tied = values[position] == least;
        if !tied || ties > 0 {
            ties -= usize::from(tied);
            chosen[filled] = position as i64;
            filled += 1;
        }
    };
    widest(
        #[inline(always)]
        || each_where(values, |_, value| value >= least, choose),
    );
    Ok(())
}

/// The least of the `count` largest values, and how many of those equal it.
fn threshold(values: &[i64], count: usize) -> (i64, usize) {
    // A sample gives a floor that nearly always has just enough values above it.
    const STRIDE: usize = 16;
    let mut sample: Vec<_> = values.iter().step_by(STRIDE).copied().collect();
    let mut near = Vec::with_capacity(2 * count);
    if let Some(rank) = sample.len().checked_sub(count / STRIDE * 5 / 4 + 8) {
        let floor = *sample.select_nth_unstable(rank).1;
        widest(
            #[inline(always)]
            || each_where(values, |_, value| value > floor, |at| near.push(values[at])),
        );
        let missing = count.saturating_sub(near.len());
        near.extend(values.iter().filter(|&&value| value == floor).take(missing));
    }
    if near.len() < count {
        near = values.to_vec();
    }
    let rank = near.len() - count;
    let (_, &mut least, above) = near.select_nth_unstable(rank);
    (
        least,
        1 + above.iter().filter(|&&value| value == least).count(),
    )
}
