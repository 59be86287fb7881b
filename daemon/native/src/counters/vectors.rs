//! Vector instructions, chosen at run time.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pyo3::prelude::*;

static VECTOR_BITS: AtomicU32 = AtomicU32::new(512);

/// Rules out wider instructions, so that tests and benchmarks can reach every variant.
#[pyfunction]
pub fn limit_vector_bits(bits: u32) {
    VECTOR_BITS.store(bits, Relaxed);
}

/// Runs `work`, compiled for the processor's widest vectors. It must be `#[inline(always)]`.
pub fn widest<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f,avx512bw")]
        fn avx512<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[target_feature(enable = "avx2")]
        fn avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: each is called only once the processor is known to have its instructions.
        match VECTOR_BITS.load(Relaxed) {
            512..
                if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw") =>
            {
                return unsafe { avx512(work) };
            }
            256.. if is_x86_feature_detected!("avx2") => return unsafe { avx2(work) },
            _ => {}
        }
    }
    work()
}
