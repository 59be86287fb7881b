//! Records to columns. `momentd.events.accelerated` builds the plan and reads the result.
//!
//! An event is a slice of values, one slot for each field. A record is counted here for every
//! sketch or for none: whatever is unusual about it sends the whole record back to Python.

mod combined;
mod json;
mod network;
mod output;
mod rules;
mod time;
mod value;

use bumpalo::Bump;
use bytemuck::cast_slice;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyTuple};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::packed::Packed;
use json::{Json, Paths};
use output::{Output, Skip};
use rules::Sketch;
use time::{Clock, NO_TIME};
use value::{Unusual, Usual, Value, require};

/// Larger records are rare. This is small enough that none can pass a limit on size or events.
const USUAL_RECORD_BYTES: usize = 64 << 10;
/// Far below Python's limit on how much of a record's key or headers its events may repeat.
const USUAL_REPEATED_BYTES: usize = 1 << 20;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Plan {
    /// None if no sketch needs the value decoded.
    format: Option<char>,
    paths: Paths,
    link: Option<(usize, usize)>,
    flow_fields: Vec<network::FlowField>,
    protocols: Vec<Vec<u8>>,
    /// How many slots the event's fields take. Those of the record follow.
    slots: usize,
    clock: Option<Clock>,
    sketches: Vec<Sketch>,
    seed: u64,
}

/// A batch on its way through a plan.
struct Run<'a> {
    plan: &'a Plan,
    json: Json<'a>,
    blank: Vec<Value<'a>>,
    event: Vec<Value<'a>>,
    outputs: Vec<Output>,
}

impl<'a> Run<'a> {
    fn record(&mut self, index: usize, value: Value<'a>, timestamp: i64) -> Usual<()> {
        let plan = self.plan;
        let mut rest = match value {
            Value::Bytes(data) if plan.format.is_some() => data,
            _ => &[],
        };
        require(rest.len() <= USUAL_RECORD_BYTES)?;
        let (mut first, mut repeated) = (true, 0);
        while first || !rest.is_empty() {
            let is_tombstone = matches!(value, Value::Absent);
            if is_tombstone {
                self.event[..self.blank.len()].fill(Value::Absent);
            } else {
                rest = self.decode(rest, first).ok_or(Unusual)?;
            }
            let clock = plan.clock.as_ref();
            let time = clock.map_or(Ok(timestamp), |clock| clock.read(&self.event))?;
            for (sketch, out) in plan.sketches.iter().zip(&mut self.outputs) {
                let skip = match sketch.per_record {
                    true if !first => None,
                    false if is_tombstone => Some(Skip::Tombstone),
                    _ => sketch.take(&self.event, time, out)?,
                };
                if let Some(reason) = skip {
                    out.skip(reason, index);
                }
            }
            if !rest.is_empty() {
                let shared = self.event[plan.slots..].iter();
                repeated += shared
                    .map(|value| {
                        if let Value::Bytes(b) = value {
                            b.len()
                        } else {
                            0
                        }
                    })
                    .sum::<usize>();
                require(repeated <= USUAL_REPEATED_BYTES)?;
            }
            first = false;
        }
        Ok(())
    }

    /// Reads the event at the start of `data`, and gives what follows it.
    fn decode(&mut self, data: &'a [u8], first: bool) -> Option<&'a [u8]> {
        let (plan, event) = (self.plan, &mut self.event[..self.blank.len()]);
        event.copy_from_slice(&self.blank);
        match plan.format {
            Some('j') => return self.json.event(data, first, event).ok(),
            Some('g') => return network::flow(data, &plan.flow_fields, &plan.protocols, event),
            Some('p') => network::packet(data, plan.link, &plan.protocols, event)?,
            Some(_) => combined::read(data, event)?,
            None => {}
        }
        Some(&[])
    }
}

#[pyclass(frozen)]
struct Extractor(Plan);

#[pymethods]
impl Extractor {
    #[new]
    fn new(plan: Plan) -> Self {
        Self(plan)
    }

    /// Gives each sketch's columns, and the indices of the records that are left to Python.
    ///
    /// `columns` are the record's own fields, in the order of their slots.
    fn run<'py>(
        &self,
        py: Python<'py>,
        values: Column<'py>,
        timestamps: &[u8],
        columns: Vec<Column<'py>>,
    ) -> PyResult<(Vec<Bound<'py, PyTuple>>, Vec<usize>)> {
        let plan = &self.0;
        let values = borrowed(&values);
        let columns: Vec<_> = columns.iter().map(borrowed).collect();
        let blank = network::blank(plan.slots, &plan.flow_fields, &plan.protocols);
        let mut unusual = Vec::new();
        let outputs = py.detach(|| {
            let unescaped = Bump::new();
            let mut run = Run {
                plan,
                json: Json::new(&plan.paths, &unescaped),
                event: vec![Value::Absent; blank.len() + columns.len()],
                blank,
                outputs: plan.sketches.iter().map(|_| Output::new()).collect(),
            };
            for (index, &value) in values.iter().enumerate() {
                for (slot, column) in run.event[run.blank.len()..].iter_mut().zip(&columns) {
                    *slot = column[index];
                }
                let timestamp = timestamps.as_chunks().0.get(index);
                let timestamp = timestamp.map_or(NO_TIME, |&bytes| i64::from_ne_bytes(bytes));
                if run.record(index, value, timestamp).is_ok() {
                    run.outputs.iter_mut().for_each(Output::commit);
                } else {
                    run.outputs.iter_mut().for_each(Output::roll_back);
                    unusual.push(index);
                }
            }
            for out in &mut run.outputs {
                let hash = |key| xxh3_64_with_seed(key, plan.seed);
                out.fingerprints.extend(out.keys.iter().map(hash));
            }
            run.outputs
        });
        let results = outputs.iter().map(|out| {
            let (names, groups) = out.groups.numbered();
            let array = |bytes| PyByteArray::new(py, bytes);
            let numbers = [&out.weights, &out.times, &groups].map(|n| array(cast_slice(n)));
            let keys = [&out.fingerprints, &out.keys.ends].map(|n| array(cast_slice(n)));
            let text = PyBytes::new(py, &out.keys.bytes);
            (keys, text, numbers, names, out.skipped, out.examples).into_pyobject(py)
        });
        let results = results.collect::<PyResult<_>>()?;
        outputs.into_iter().rev().for_each(Output::recycle);
        Ok((results, unusual))
    }
}

/// Neither kind can change, so its items stay alive while other threads run.
#[derive(FromPyObject)]
enum Column<'py> {
    Packed(Bound<'py, Packed>),
    Objects(Bound<'py, PyTuple>),
}

fn borrowed<'a>(column: &'a Column<'_>) -> Vec<Value<'a>> {
    match column {
        Column::Packed(packed) => {
            let value = |bytes: Option<_>| bytes.map_or(Value::Absent, Value::Bytes);
            packed.get().iter().map(value).collect()
        }
        Column::Objects(tuple) => tuple.as_slice().iter().map(value_of).collect(),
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
