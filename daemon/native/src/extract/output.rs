//! What the events of a batch give, as it grows.
//!
//! Events are numbered through the batch. Each different part of a key, and each different weight,
//! is written once for an event, however many sketches use it. A sketch only lists the events that
//! it passes over.

/// Room for a batch of ordinary keys. A column that grew past it is not kept for the next batch.
const SPARE_BYTES: usize = 4 << 20;

/// In the order of `momentd.events.accelerated.REASONS`.
#[derive(Clone, Copy)]
pub enum Skip {
    Tombstone,
    Filtered,
    MissingKey,
    BadWeight,
    Malformed,
}

/// The text of one part for each event, end to end. It is empty where no sketch wanted it.
#[derive(Default)]
pub struct Written {
    pub bytes: Vec<u8>,
    pub ends: Vec<u64>,
    /// Of the last text: its length, or None if the part is missing.
    pub last: Option<usize>,
}

impl Written {
    /// Pads it, or cuts it, to so many events. An unfinished text is dropped.
    #[inline(always)]
    pub fn resize(&mut self, events: usize) {
        self.ends.resize(events, *self.ends.last().unwrap_or(&0));
        self.bytes
            .truncate(*self.ends.last().unwrap_or(&0) as usize);
    }
}

/// What one sketch skips.
#[derive(Default)]
pub struct Skipped {
    /// The events that it does not count.
    pub passed: Vec<u32>,
    pub counts: [usize; 5],
    /// For each reason, the first record with it.
    pub examples: [usize; 5],
    /// The last record with a skip, and `counts` as they were before that record.
    before: Option<(usize, [usize; 5])>,
}

impl Skipped {
    pub fn skip(&mut self, reason: Skip, record: usize, event: u32) {
        self.passed.push(event);
        if self.before.is_none_or(|(last, _)| last != record) {
            self.before = Some((record, self.counts));
        }
        if self.counts[reason as usize] == 0 {
            self.examples[reason as usize] = record;
        }
        self.counts[reason as usize] += 1;
    }
}

#[derive(Default)]
pub struct Output {
    /// Of each event.
    pub times: Vec<i64>,
    pub parts: Vec<Written>,
    /// For each rule, the weight of each event; 0 where it has none.
    pub weights: Vec<Vec<i64>>,
    pub sketches: Vec<Skipped>,
    /// The indices of the records that are left to Python.
    pub unusual: Vec<usize>,
    /// How many of those each `Stage` handed back.
    pub by_stage: Vec<usize>,
    pub scratch: Vec<u8>,
    pub stack: Vec<i64>,
}

impl Output {
    /// Empties it for a new batch, but keeps its memory.
    pub fn reset(&mut self, parts: usize, rules: usize, sketches: usize, stages: usize) {
        self.parts
            .retain(|part| part.bytes.capacity() <= SPARE_BYTES);
        self.parts.resize_with(parts, Written::default);
        self.weights.resize_with(rules, Vec::new);
        self.sketches.resize_with(sketches, Skipped::default);
        self.roll_back(0, 0);
        for sketch in &mut self.sketches {
            (sketch.counts, sketch.before) = Default::default();
        }
        (self.unusual, self.by_stage) = (Vec::new(), vec![0; stages]);
    }

    /// Takes back all that the last record gave. `event` is its first.
    pub fn roll_back(&mut self, record: usize, event: u32) {
        self.times.truncate(event as usize);
        self.even_out();
        for sketch in &mut self.sketches {
            let earlier = sketch.passed.partition_point(|&passed| passed < event);
            sketch.passed.truncate(earlier);
            if let Some((_, counts)) = sketch.before.filter(|&(last, _)| last == record) {
                sketch.counts = counts;
            }
        }
    }

    /// Gives every column one row for each event.
    pub fn even_out(&mut self) {
        let events = self.times.len();
        self.parts.iter_mut().for_each(|part| part.resize(events));
        for weights in &mut self.weights {
            weights.resize(events, 0);
        }
    }
}
