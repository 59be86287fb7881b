//! The counterpart of `momentd.sketches.integers`.
//!
//! NumPy is as quick at these, but lets go of the GIL for each, and getting it back takes longer
//! than the work. A fold of a hundred sketches would do that thousands of times.

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;

use super::arrays::{Integers, each_width, read, require, write};
use super::vectors::widest;

/// The least and the greatest of some values.
#[pyfunction]
pub fn extent(values: Integers) -> PyResult<(i64, i64)> {
    fn of<T: Copy + Ord + Into<i64>>(values: &[T]) -> PyResult<(i64, i64)> {
        require(!values.is_empty())?;
        let widen = |(least, most): (T, T), &value: &T| (least.min(value), most.max(value));
        let (least, most) = widest(
            #[inline(always)]
            || values.iter().fold((values[0], values[0]), widen),
        );
        Ok((least.into(), most.into()))
    }
    each_width!(&values, |values| of(read(values)?))
}

/// The sum of the magnitudes.
#[pyfunction]
pub fn mass(values: PyBuffer<i64>) -> PyResult<u128> {
    let values = read(&values)?;
    require(values.len() <= u32::MAX as usize)?;
    let add = |(high, low): (u64, u64), value: &i64| {
        let magnitude = value.unsigned_abs();
        (high + (magnitude >> 32), low + (magnitude & 0xFFFF_FFFF))
    };
    let (high, low) = widest(
        #[inline(always)]
        || values.iter().fold((0, 0), add),
    );
    Ok((u128::from(high) << 32) + u128::from(low))
}

/// Fills `total` with the sum of the parts. The caller has chosen a type that holds it.
#[pyfunction]
pub fn sum_arrays(parts: Vec<Integers>, mut total: Integers) -> PyResult<()> {
    each_width!(&mut total, |total| {
        let total = write(total)?;
        total.fill(0);
        for part in &parts {
            each_width!(part, |part| add(total, read(part)?)?);
        }
    });
    Ok(())
}

fn add<T: Narrow, P: Copy + Into<i64>>(total: &mut [T], part: &[P]) -> PyResult<()> {
    require(total.len() == part.len())?;
    widest(
        #[inline(always)]
        || {
            for (sum, &value) in total.iter_mut().zip(part) {
                *sum = sum.plus(value.into());
            }
        },
    );
    Ok(())
}

pub trait Narrow: Copy {
    fn plus(self, value: i64) -> Self;
}

macro_rules! narrow {
    ($($kind:ty)*) => {
        $(impl Narrow for $kind {
            #[inline(always)]
            fn plus(self, value: i64) -> Self {
                self.wrapping_add(value as Self)
            }
        })*
    };
}
narrow!(i8 i16 i32 i64);
