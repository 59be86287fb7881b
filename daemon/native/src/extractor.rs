//! Python's entry to `extract`. `momentd.events.accelerated` writes the plan and reads the result.

use std::cell::Cell;

use bytemuck::cast_slice;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyTuple};

use crate::extract::{Batch, Plan, Value, Workspace};
use crate::packed::Packed;

thread_local! {
    /// The memory of this thread's last batch, of any topic.
    static SPARE: Cell<Workspace> = Cell::default();
}

#[pyclass(frozen)]
struct Extractor(Plan);

#[pymethods]
impl Extractor {
    /// `plan` is JSON. An option that this build does not know is an error.
    #[new]
    fn new(plan: &[u8]) -> PyResult<Self> {
        let plan = serde_json::from_slice(plan);
        Ok(Self(
            plan.map_err(|e| PyValueError::new_err(e.to_string()))?,
        ))
    }

    /// `momentd/_native.pyi` describes the result.
    fn run<'py>(
        &self,
        py: Python<'py>,
        values: Column<'py>,
        headers: Column<'py>,
        timestamps: &[u8],
        record_fields: Vec<Column<'py>>,
        previous: i64,
    ) -> PyResult<Bound<'py, PyTuple>> {
        let batch = Batch {
            values: borrowed(&values),
            headers: borrowed(&headers),
            timestamps: timestamps.as_chunks().0,
            previous,
            record_fields: record_fields.iter().map(borrowed).collect(),
        };
        let mut workspace = SPARE.take();
        let (out, columns) = py.detach(|| self.0.run(&batch, &mut workspace));
        let array = |bytes| PyByteArray::new(py, bytes);
        let texts = columns.texts.iter();
        let texts: Vec<_> = texts
            .map(|t| (&*t.bytes, array(cast_slice(&t.ends))))
            .collect();
        let numbers = columns.numbers.iter();
        let numbers: Vec<_> = numbers
            .map(|(n, names)| (array(cast_slice(n)), names))
            .collect();
        let integers: Vec<_> = columns
            .integers
            .iter()
            .map(|n| array(cast_slice(n)))
            .collect();
        let sketches = columns.sketches.iter().zip(&out.sketches);
        let sketches: Vec<_> = sketches
            .map(|(at, skip)| (at, skip.counts, skip.examples))
            .collect();
        let result = (
            &out.unusual,
            &out.by_stage,
            texts,
            numbers,
            integers,
            sketches,
        );
        let result = result.into_pyobject(py);
        SPARE.set(workspace);
        result
    }
}

/// Each kind keeps its items alive, and they cannot change, while other threads run.
#[derive(FromPyObject)]
enum Column<'py> {
    Packed(Bound<'py, Packed>),
    Objects(Vec<Bound<'py, PyAny>>),
}

fn borrowed<'a>(column: &'a Column<'_>) -> Vec<Value<'a>> {
    match column {
        Column::Packed(packed) => {
            let value = |bytes: Option<_>| bytes.map_or(Value::Absent, Value::Bytes);
            packed.get().iter().map(value).collect()
        }
        Column::Objects(objects) => objects.iter().map(value_of).collect(),
    }
}

fn value_of<'a>(object: &'a Bound<'_, PyAny>) -> Value<'a> {
    match object.cast::<PyBytes>() {
        Ok(bytes) => Value::Bytes(bytes.as_bytes()),
        Err(_) if object.is_none() => Value::Absent,
        Err(_) => object.extract().map_or(Value::Opaque, Value::Int),
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Extractor>()
}
