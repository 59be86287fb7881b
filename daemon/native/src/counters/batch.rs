//! Reducing a batch to one entry a key: the counterpart of `momentd.sketches.batch`.

use std::hash::{BuildHasher, RandomState};

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;

use super::arrays::{read, require, run, write};

/// Numbers the distinct keys in order of first occurrence. Writes the number of every key, and
/// each distinct key with its first position. Returns how many there are.
#[pyfunction]
pub fn number_keys(
    py: Python<'_>,
    keys: PyBuffer<u64>,
    mut numbers: PyBuffer<u16>,
    mut distinct: PyBuffer<u64>,
    mut first: PyBuffer<i64>,
) -> PyResult<usize> {
    let (keys, numbers) = (read(&keys)?, write(&mut numbers)?);
    let (distinct, first) = (write(&mut distinct)?, write(&mut first)?);
    let size = keys.len();
    require([numbers.len(), distinct.len(), first.len()] == [size; 3] && size <= u16::MAX.into())?;
    Ok(run(py, size, || {
        let mut count = 0;
        // Every key is written, and stays only if it is new, so there is no branch to mispredict.
        for (position, leader) in first_occurrences(keys).into_iter().enumerate() {
            (distinct[count], first[count]) = (keys[position], position as i64);
            numbers[position] = count as u16;
            numbers[position] = numbers[usize::from(leader)];
            count += usize::from(usize::from(leader) == position);
        }
        count
    }))
}

/// Fills `sums` with the weight of each number, and returns that of all. The caller has ruled out
/// overflow.
#[pyfunction]
pub fn sum_by_number(
    numbers: PyBuffer<u16>,
    weights: Option<PyBuffer<i64>>,
    mut sums: PyBuffer<i64>,
) -> PyResult<i64> {
    let (numbers, sums) = (read(&numbers)?, write(&mut sums)?);
    let weights = weights.as_ref().map(read).transpose()?;
    require(weights.is_none_or(|weights| weights.len() == numbers.len()))?;
    sums.fill(0);
    let mut total = 0;
    for (position, &number) in numbers.iter().enumerate() {
        let weight = weights.map_or(1, |weights| weights[position]);
        sums[usize::from(number)] += weight;
        total += weight;
    }
    Ok(total)
}

/// For each key, the position where it first occurs.
///
/// Keys write their positions to a hash table, last to first, and then read it. Those that lost
/// their slot to another key are retried with a new random hash, so none can be crafted to
/// pile up. Unlike probing, this has no branch to mispredict.
pub fn first_occurrences(keys: &[u64]) -> Vec<u16> {
    let mut leaders = vec![0; keys.len()];
    if keys.is_empty() {
        return leaders;
    }
    let bits = (4 * keys.len()).ilog2() + 1;
    let factor = RandomState::new().hash_one(0) | 1;
    let slot = |key: u64| (key.wrapping_mul(factor) >> (64 - bits)) as usize;
    let mut table = vec![0u16; 1 << bits];
    for (position, &key) in keys.iter().enumerate().rev() {
        table[slot(key)] = position as u16;
    }
    for (leader, &key) in leaders.iter_mut().zip(keys) {
        *leader = table[slot(key)];
    }
    let mut losers = Vec::new();
    each_where(
        &leaders,
        |position, leader| keys[usize::from(leader)] != keys[position],
        |position| losers.push(position),
    );
    let lost_keys: Vec<_> = losers.iter().map(|&position| keys[position]).collect();
    for (&position, leader) in losers.iter().zip(first_occurrences(&lost_keys)) {
        leaders[position] = losers[usize::from(leader)] as u16;
    }
    leaders
}

/// Visits the positions that pass a test, which is run on 64 at a time so as not to branch on it.
#[inline(always)]
pub fn each_where<T: Copy>(
    items: &[T],
    test: impl Fn(usize, T) -> bool,
    mut visit: impl FnMut(usize),
) {
    for (start, block) in (0..).step_by(64).zip(items.chunks(64)) {
        let mut outcomes = [0u8; 64];
        for (offset, (outcome, &item)) in outcomes.iter_mut().zip(block).enumerate() {
            *outcome = test(start + offset, item).into();
        }
        // The product gathers the lowest bit of each of eight bytes in its top byte.
        let bits =
            |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let eights = outcomes.as_chunks().0.iter().rev();
        let mut passed = eights.fold(0, |passed, eight| passed << 8 | bits(eight));
        while passed != 0 {
            visit(start + passed.trailing_zeros() as usize);
            passed &= passed - 1;
        }
    }
}

/// Fills `leaders` with the position where each key first occurs.
#[pyfunction]
pub fn find_first_occurrences(keys: PyBuffer<u64>, mut leaders: PyBuffer<i64>) -> PyResult<()> {
    let (keys, leaders) = (read(&keys)?, write(&mut leaders)?);
    require(keys.len() == leaders.len() && keys.len() <= u16::MAX.into())?;
    for (place, leader) in leaders.iter_mut().zip(first_occurrences(keys)) {
        *place = leader.into();
    }
    Ok(())
}
