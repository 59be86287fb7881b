//! The finished columns of a batch. Sketches that count the same events share theirs.

use std::borrow::Cow;
use std::hash::Hash;

use foldhash::HashMap;

use super::output::Output;
use super::rules::Sketch;
use super::texts::{Texts, fingerprints, joined};

/// Where a sketch's columns are: the texts of its key's parts; the numbers of its key, group and
/// spread; and the integers that are its times and its weights.
pub type Places = (Vec<usize>, [Option<usize>; 3], usize, Option<usize>);

pub struct Columns<'a> {
    pub texts: Vec<Texts<'a>>,
    /// Fingerprints, or the number of each event's group with the groups' names.
    pub numbers: Vec<(Vec<u64>, Vec<Vec<u8>>)>,
    pub integers: Vec<Cow<'a, [i64]>>,
    pub sketches: Vec<Places>,
}

impl<'a> Columns<'a> {
    pub fn of(output: &'a Output, sketches: &[Sketch], seed: u64) -> Self {
        let (mut choices, mut texts) = (Shared::new(), Shared::new());
        let (mut numbers, mut integers) = (Shared::new(), Shared::new());
        let (mut escaped, mut places) = (HashMap::default(), Vec::new());
        for (sketch, skipped) in sketches.iter().zip(&output.sketches) {
            let passed = &skipped.passed;
            let choice = choices.place(passed, || all_but(passed, output.times.len()));
            let events = &choices.items[choice];
            let parts = sketch.parts.each_ref().map(|parts| {
                let is_joined = parts.len() > 1;
                let place = |&part: &usize| {
                    let written = &output.parts[part];
                    let all = Texts::new(&written.bytes, &written.ends);
                    let plain = texts.place((choice, part, false), || match events {
                        Some(events) => joined(&[&all], events.iter().copied()),
                        None => all,
                    });
                    if !is_joined {
                        return plain;
                    }
                    *escaped.entry(plain).or_insert_with(|| {
                        let copy = texts.items[plain].escaped();
                        copy.map_or(plain, |copy| texts.place((choice, part, true), || copy))
                    })
                };
                parts.iter().map(place).collect::<Vec<_>>()
            });
            let numbered = std::array::from_fn(|role| {
                let columns: Vec<_> = parts[role].iter().map(|&at| &texts.items[at]).collect();
                let is_group = role == 1;
                let make = || match is_group {
                    true => columns[0].numbered(),
                    false => (fingerprints(&columns, seed), Vec::new()),
                };
                (!columns.is_empty()).then(|| numbers.place((parts[role].clone(), is_group), make))
            });
            let mut chosen = |rule, all: &'a [i64]| {
                integers.place((choice, rule), || match events {
                    Some(events) => events.iter().map(|&event| all[event]).collect(),
                    None => all.into(),
                })
            };
            let times = chosen(None, &output.times);
            let weights = sketch
                .weights
                .map(|at| chosen(Some(at), &output.weights[at]));
            let [key, ..] = parts;
            places.push((key, numbered, times, weights));
        }
        Self {
            texts: texts.items,
            numbers: numbers.items,
            integers: integers.items,
            sketches: places,
        }
    }
}

/// Items that are made once, however often they are asked for.
struct Shared<K, V> {
    places: HashMap<K, usize>,
    items: Vec<V>,
}

impl<K: Hash + Eq, V> Shared<K, V> {
    fn new() -> Self {
        let (places, items) = Default::default();
        Self { places, items }
    }

    fn place(&mut self, key: K, make: impl FnOnce() -> V) -> usize {
        *self.places.entry(key).or_insert_with(|| {
            self.items.push(make());
            self.items.len() - 1
        })
    }
}

/// The events below `total` that are not among `passed`, which is in order. None stands for all.
fn all_but(passed: &[u32], total: usize) -> Option<Vec<usize>> {
    let mut passed = passed.iter().peekable();
    passed.peek()?;
    let is_counted = |&event: &usize| passed.next_if_eq(&&(event as u32)).is_none();
    Some((0..total).filter(is_counted).collect())
}
