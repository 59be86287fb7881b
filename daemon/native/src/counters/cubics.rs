//! Cubics modulo 2⁶¹ − 1, written once and compiled for each width of vector.

use super::vectors::widest;

/// Keys are hashed a block at a time, apart from the scattered writes. That lets the hashing be
/// vectorised, and spares each write the wait for its address.
pub const BLOCK: usize = 256;
const PRIME: u64 = (1 << 61) - 1;

/// Calls `take(cubic, start, values)` with one cubic's values at the keys from `start` on.
pub fn each_block(cubics: &[[u64; 4]], keys: &[u64], take: impl FnMut(usize, usize, &[u64])) {
    widest(
        #[inline(always)]
        || portable(cubics, keys, take),
    )
}

#[inline(always)]
fn portable(cubics: &[[u64; 4]], keys: &[u64], mut take: impl FnMut(usize, usize, &[u64])) {
    let ([mut lows, mut highs], mut values) = ([[[0; BLOCK]; 3]; 2], [0; BLOCK]);
    for (start, keys) in (0..).step_by(BLOCK).zip(keys.chunks(BLOCK)) {
        for (i, &key) in keys.iter().enumerate() {
            let x = halves(fold(key));
            let square = halves(fold(dot([x], [x])));
            let cube = halves(fold(dot([square], [x])));
            for (k, power) in [x, square, cube].into_iter().enumerate() {
                (lows[k][i], highs[k][i]) = power;
            }
        }
        for (row, &[a0, a1, a2, a3]) in cubics.iter().enumerate() {
            let factors = [a1, a2, a3].map(halves);
            for i in 0..keys.len() {
                let value = fold(a0 + dot(factors, [0, 1, 2].map(|k| (lows[k][i], highs[k][i]))));
                values[i] = (value + ((value + 1) >> 61)) & PRIME;
            }
            take(row, start, &values[..keys.len()]);
        }
    }
}

/// A congruent number below 2⁶¹ + 8: since 2⁶¹ ≡ 1, the top bits fold onto the bottom.
#[inline(always)]
fn fold(value: u64) -> u64 {
    (value & PRIME) + (value >> 61)
}

/// The low 31 bits and the rest, because vector instructions multiply only 32 bits by 32.
#[inline(always)]
fn halves(value: u64) -> (u64, u64) {
    (value & 0x7FFF_FFFF, value >> 31)
}

/// A number below 6 · 2⁶¹ that is congruent to the sum of up to three products of folded numbers.
#[inline(always)]
fn dot<const N: usize>(a: [(u64, u64); N], b: [(u64, u64); N]) -> u64 {
    let times = |a: u64, b: u64| u64::from(a as u32) * u64::from(b as u32);
    let (mut low, mut middle, mut high) = (0, 0, 0);
    for i in 0..N {
        let ((a_low, a_high), (b_low, b_high)) = (a[i], b[i]);
        low += times(a_low, b_low);
        middle += times(a_low, b_high) + times(a_high, b_low);
        high += times(a_high, b_high);
    }
    fold(low) + (middle << 31 & PRIME) + (middle >> 30) + 2 * high
}
