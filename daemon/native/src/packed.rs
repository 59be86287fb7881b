//! Records' values or keys in one buffer, which the extracting thread reads without the GIL.

use std::sync::Arc;

use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

pub type Span = Option<(usize, usize)>;

/// A sequence of bytes or None.
#[pyclass(frozen, sequence)]
pub struct Packed {
    pub data: Arc<Vec<u8>>,
    pub spans: Vec<Span>,
}

impl Packed {
    pub fn iter(&self) -> impl Iterator<Item = Option<&[u8]>> {
        let slice = |span: &Span| span.map(|(start, stop)| &self.data[start..stop]);
        self.spans.iter().map(slice)
    }
}

#[pymethods]
impl Packed {
    fn __len__(&self) -> usize {
        self.spans.len()
    }

    fn __getitem__(&self, index: usize) -> PyResult<Option<&[u8]>> {
        let span = self
            .spans
            .get(index)
            .ok_or_else(|| PyIndexError::new_err(index))?;
        Ok(span.map(|(start, stop)| &self.data[start..stop]))
    }

    /// The items in these ranges of indices, one range after the other.
    fn pick(&self, ranges: Vec<(usize, usize)>) -> Self {
        let parts: Vec<_> = ranges.iter().map(|&(a, b)| &self.spans[a..b]).collect();
        let (data, spans) = (self.data.clone(), parts.concat());
        Self { data, spans }
    }
}
