//! The update kernel. `momentd.sketches` defines what each function computes, and owns the arrays.

mod arrays;
mod batch;
mod candidates;
mod cubics;
mod integers;
mod registers;
mod rows;
mod tables;
mod vectors;

use pyo3::prelude::*;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(batch::number_keys, module)?)?;
    module.add_function(wrap_pyfunction!(batch::sum_by_number, module)?)?;
    module.add_function(wrap_pyfunction!(candidates::heaviest, module)?)?;
    module.add_function(wrap_pyfunction!(integers::extent, module)?)?;
    module.add_function(wrap_pyfunction!(integers::sum_arrays, module)?)?;
    module.add_function(wrap_pyfunction!(registers::add_to_registers, module)?)?;
    module.add_function(wrap_pyfunction!(registers::merge_registers, module)?)?;
    module.add_function(wrap_pyfunction!(rows::evaluate_cubics, module)?)?;
    module.add_function(wrap_pyfunction!(rows::locate_keys, module)?)?;
    module.add_function(wrap_pyfunction!(rows::add_to_counters, module)?)?;
    module.add_function(wrap_pyfunction!(rows::estimate_weights, module)?)?;
    module.add_function(wrap_pyfunction!(batch::find_first_occurrences, module)?)?;
    module.add_function(wrap_pyfunction!(integers::mass, module)?)?;
    module.add_function(wrap_pyfunction!(candidates::draw, module)?)?;
    module.add_function(wrap_pyfunction!(candidates::select, module)?)?;
    module.add_function(wrap_pyfunction!(tables::gather_texts, module)?)?;
    module.add_function(wrap_pyfunction!(tables::merge_tables, module)?)?;
    module.add_function(wrap_pyfunction!(vectors::limit_vector_bits, module)?)?;
    module.add_function(wrap_pyfunction!(rows::row_products, module)?)?;
    module.add_function(wrap_pyfunction!(rows::cancel_keys, module)?)?;
    module.add_function(wrap_pyfunction!(registers::count_registers, module)?)?;
    Ok(())
}
