//! Records to columns. Nothing here depends on Python, so the fuzz target can include it.
//!
//! An event is a slice of values, one slot for each field. A record is counted here for every
//! sketch or for none: whatever is unusual about it sends the whole record back to Python.

mod avro;
mod binary;
mod columns;
mod combined;
mod csv;
mod decoder;
mod json;
mod logfmt;
mod msgpack;
mod network;
mod otlp;
mod output;
mod parse;
mod pattern;
mod protobuf;
mod protobuf_text;
mod rules;
mod syslog;
mod text;
pub mod texts;
mod time;
mod value;
mod wire;
mod words;

use bumpalo::Bump;
use serde::Deserialize;

use columns::Columns;
use decoder::{Decoder, Format, Record, Sink};
use output::{Output, Skip};
use parse::{Parse, Parser};
use rules::{Part, Rule, Sketch};
use time::Clock;
pub use time::NO_TIME;
pub use value::Value;
use value::{Usual, require};

/// How values that are compressed with gzip or zstd start.
const MAGICS: [&[u8]; 2] = [b"\x1F\x8B\x08", b"\x28\xB5\x2F\xFD"];
/// `table.MANY_EVENTS`: past it, Python limits the texts that a record has to convert.
const USUAL_EVENTS: usize = 20_000;
/// Far below Python's limit on the fields that are read from all the events of a record.
const USUAL_READ_BYTES: usize = 16 << 20;

/// Where a record was handed back, in the order of `momentd.events.accelerated._causes`.
enum Stage {
    Size,
    Compression,
    Format,
    Parse,
    Time,
    /// The first sketch. The others follow it.
    Sketch,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// None if no sketch needs the value decoded.
    format: Option<Format>,
    /// How many slots the format fills.
    format_slots: usize,
    parse: Option<Parse>,
    /// How many slots the event's fields take in all. Those of the record follow.
    slots: usize,
    clock: Option<Clock>,
    parts: Vec<Part>,
    rules: Vec<Rule>,
    sketches: Vec<Sketch>,
    seed: u64,
}

pub struct Batch<'a> {
    pub values: Vec<Value<'a>>,
    /// Each record's `Record::header`. Empty if no record has one.
    pub headers: Vec<Value<'a>>,
    pub timestamps: &'a [[u8; 8]],
    /// The last time before this batch that had neither a year nor a timestamp, or NO_TIME.
    pub previous: i64,
    /// A column for each field such as `$key`, in the order of their slots.
    pub record_fields: Vec<Vec<Value<'a>>>,
}

/// Kept from batch to batch, since fresh memory would cost a page fault every 4 KiB.
#[derive(Default)]
pub struct Workspace {
    arena: Bump,
    output: Output,
}

impl Plan {
    pub fn run<'w>(&self, batch: &Batch, space: &'w mut Workspace) -> (&'w Output, Columns<'w>) {
        let Workspace { arena, output } = space;
        arena.reset();
        let stages = Stage::Sketch as usize + self.sketches.len();
        output.reset(
            self.parts.len(),
            self.rules.len(),
            self.sketches.len(),
            stages,
        );
        let mut decoder = self.format.as_ref().map(|format| format.decoder(arena));
        let mut run = Run {
            plan: self,
            parser: self.parse.as_ref().map(|parse| Parser::new(parse, arena)),
            event: vec![Value::Absent; self.slots + batch.record_fields.len()],
            wrapper: vec![Value::Absent; self.slots],
            output,
            previous: batch.previous,
            index: 0,
            timestamp: NO_TIME,
            events: 0,
            read_bytes: 0,
            stage: 0,
        };
        for index in 0..batch.values.len() {
            let first_event = run.output.times.len() as u32;
            if run.record(batch, index, decoder.as_deref_mut()).is_err() {
                run.output.roll_back(index, first_event);
                run.output.unusual.push(index);
                run.output.by_stage[run.stage] += 1;
            }
        }
        drop((run, decoder));
        output.even_out();
        (output, Columns::of(output, &self.sketches, self.seed))
    }
}

/// A batch on its way through a plan.
struct Run<'a> {
    plan: &'a Plan,
    parser: Option<Parser<'a>>,
    /// What the rules read.
    event: Vec<Value<'a>>,
    /// What the decoder fills if there is a second parse, which must not change its slots.
    wrapper: Vec<Value<'a>>,
    output: &'a mut Output,
    previous: i64,
    /// Of the present record: its place and time, what it has given so far, and the stage it is in.
    index: usize,
    timestamp: i64,
    events: usize,
    read_bytes: usize,
    stage: usize,
}

impl<'a> Run<'a> {
    fn record(
        &mut self,
        batch: &Batch<'a>,
        index: usize,
        decoder: Option<&mut (dyn Decoder<'a> + 'a)>,
    ) -> Usual<()> {
        let slots = self.plan.slots;
        for (slot, column) in self.event[slots..].iter_mut().zip(&batch.record_fields) {
            *slot = column[index];
        }
        let timestamp = batch.timestamps.get(index);
        self.timestamp = timestamp.map_or(NO_TIME, |&bytes| i64::from_ne_bytes(bytes));
        (self.index, self.events, self.read_bytes) = (index, 0, 0);
        self.stage = Stage::Size as usize;
        let (Some(value), Some(decoder)) = (batch.values[index].bytes(), decoder) else {
            return self.count(Some(Skip::Tombstone));
        };
        require(value.len() <= decoder.max_bytes())?;
        self.stage = Stage::Compression as usize;
        require(!MAGICS.iter().any(|magic| value.starts_with(magic)))?;
        self.stage = Stage::Format as usize;
        let header = batch.headers.get(index).and_then(|header| header.bytes());
        decoder.decode(Record { value, header }, self)?;
        require(self.events > 0)
    }

    /// Gives the event to every sketch. If it is `unread`, only those of whole records count it.
    fn count(&mut self, unread: Option<Skip>) -> Usual<()> {
        if unread.is_some() {
            self.event[..self.plan.slots].fill(Value::Absent);
        }
        if self.events > 0 {
            self.stage = Stage::Size as usize;
            self.read_bytes += self.event.iter().map(|value| value.size()).sum::<usize>();
            require(self.events < USUAL_EVENTS && self.read_bytes <= USUAL_READ_BYTES)?;
        }
        let (plan, event) = (self.plan, self.event.as_slice());
        self.stage = Stage::Time as usize;
        let clock = plan.clock.as_ref();
        let time = clock.map_or(Ok(self.timestamp), |clock| {
            clock.read(event, self.timestamp, &mut self.previous)
        })?;
        self.output.times.push(time);
        for (index, rule) in plan.rules.iter().enumerate() {
            self.apply(index, rule, unread)?;
        }
        (self.events, self.stage) = (self.events + 1, Stage::Format as usize);
        Ok(())
    }

    /// Gives the last event to a rule's sketches. Each is looked at only if something is amiss.
    #[inline(always)]
    fn apply(&mut self, index: usize, rule: &Rule, unread: Option<Skip>) -> Usual<()> {
        let (event, out) = (self.event.as_slice(), &mut *self.output);
        let number = out.times.len() - 1;
        self.stage = Stage::Sketch as usize + rule.sketches[0];
        let sign = match (rule.per_record, unread) {
            (true, _) if self.events > 0 => {
                let pass = |&at: &usize| out.sketches[at].passed.push(number as u32);
                rule.sketches.iter().for_each(pass);
                return Ok(());
            }
            (false, Some(reason)) => Err(reason),
            _ => rule.sign(event, &mut out.scratch)?,
        };
        let (mut has_texts, mut fault) = (true, sign.err());
        if let Ok(sign) = sign {
            fault = (!rule.weigh(index, sign, event, out)?).then_some(Skip::BadWeight);
            for &(part, sketch) in &rule.parts {
                self.stage = Stage::Sketch as usize + sketch;
                has_texts &= self.plan.parts[part].write(event, number, &mut out.parts[part])?;
            }
        }
        if has_texts && fault.is_none() {
            return Ok(());
        }
        for &at in &rule.sketches {
            let is_missing = !has_texts && self.plan.sketches[at].lacks_text(&out.parts);
            if let Some(reason) = is_missing.then_some(Skip::MissingKey).or(fault) {
                out.sketches[at].skip(reason, self.index, number as u32);
            }
        }
        Ok(())
    }
}

impl<'a> Sink<'a> for Run<'a> {
    fn fields(&mut self) -> &mut [Value<'a>] {
        let slots = match self.parser {
            Some(_) => &mut self.wrapper,
            None => &mut self.event,
        };
        &mut slots[..self.plan.format_slots]
    }

    fn emit(&mut self) -> Usual<()> {
        if let Some(parser) = &mut self.parser {
            self.stage = Stage::Parse as usize;
            let event = &mut self.event[..self.plan.slots];
            event.copy_from_slice(&self.wrapper);
            if !parser.unwrap(event)? {
                return self.malformed();
            }
        }
        self.count(None)
    }

    fn malformed(&mut self) -> Usual<()> {
        self.count(Some(Skip::Malformed))
    }
}
