//! What sketches take from an event. The counterpart of `momentd.events.selector`.

use foldhash::HashSet;
use serde::Deserialize;

use super::output::{Output, Skip, Written};
use super::value::{Number, Usual, Value, require, write_address, write_integer};

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Relation {
    Lt,
    Le,
    Gt,
    Ge,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Test {
    Among {
        texts: HashSet<Vec<u8>>,
        literals: HashSet<Vec<u8>>,
        wanted: bool,
    },
    Present {
        wanted: bool,
    },
    Compare {
        relation: Relation,
        bound: Number,
    },
    Inside {
        networks: Vec<(usize, u128, u128)>,
    },
}

impl Test {
    fn holds(&self, value: Value, scratch: &mut Vec<u8>) -> Usual<bool> {
        Ok(match self {
            Self::Among {
                texts,
                literals,
                wanted,
            } => {
                if let Value::Text(text) = value {
                    return Ok(texts.contains(text) == *wanted);
                }
                let is_literal = matches!(value, Value::Int(_) | Value::Float(_) | Value::Bool(_));
                scratch.clear();
                value.write(scratch)?;
                if is_literal { literals } else { texts }.contains(scratch) == *wanted
            }
            Self::Present { wanted } => value.is_present() == *wanted,
            Self::Compare { relation, bound } => match (value.number()?, relation) {
                (None, _) => false,
                (Some(number), Relation::Lt) => number.compare(*bound)?.is_lt(),
                (Some(number), Relation::Le) => number.compare(*bound)?.is_le(),
                (Some(number), Relation::Gt) => number.compare(*bound)?.is_gt(),
                (Some(number), Relation::Ge) => number.compare(*bound)?.is_ge(),
            },
            Self::Inside { networks } => value.address()?.is_some_and(|(length, bits)| {
                let mut networks = networks.iter();
                networks
                    .any(|&(size, first, last)| size == length && (first..=last).contains(&bits))
            }),
        })
    }
}

/// Tests, each with the slot of its field.
type Where = Vec<(usize, Test)>;

#[inline(always)]
fn matches(tests: &Where, event: &[Value], scratch: &mut Vec<u8>) -> Usual<bool> {
    for (slot, test) in tests {
        if !test.holds(event[*slot], scratch)? {
            return Ok(false);
        }
    }
    Ok(true)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Key {
    is_address: bool,
    prefix: Option<u8>,
    prefix6: Option<u8>,
    lower: bool,
    strip_query: bool,
    optional: bool,
}

impl Key {
    #[inline(always)]
    fn write(&self, value: Value, out: &mut Vec<u8>) -> Usual<()> {
        if self.is_address {
            return self.write_network(value, out);
        }
        let start = out.len();
        value.write(out)?;
        if self.strip_query {
            let query = memchr::memchr2(b'?', b'#', &out[start..]);
            out.truncate(query.map_or(out.len(), |at| start + at));
        }
        if self.lower {
            require(out[start..].is_ascii())?;
            out[start..].make_ascii_lowercase();
        }
        Ok(())
    }

    fn write_network(&self, value: Value, out: &mut Vec<u8>) -> Usual<()> {
        if let Some((length, bits)) = value.address()? {
            let prefix = if length == 4 {
                self.prefix
            } else {
                self.prefix6
            };
            let host_bits = prefix.map_or(0, |prefix| 8 * length as u32 - u32::from(prefix));
            let first = bits & u128::MAX.unbounded_shl(host_bits);
            write_address(&first.to_be_bytes()[16 - length..], out);
            if let Some(prefix) = prefix {
                out.push(b'/');
                write_integer(prefix.into(), out);
            }
        }
        Ok(())
    }
}

/// A part of a key, a group or a spread.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Part {
    slot: usize,
    key: Key,
    /// With no longer text than this, no key that has the part can pass Python's limit.
    usual_bytes: usize,
}

impl Part {
    /// Makes sure that `out` has the text of event `number`. Returns whether it is not empty.
    #[inline(always)]
    pub fn write(&self, event: &[Value], number: usize, out: &mut Written) -> Usual<bool> {
        if out.ends.len() <= number {
            if out.ends.len() < number {
                out.resize(number);
            }
            let (value, start) = (event[self.slot], out.bytes.len());
            self.key.write(value, &mut out.bytes)?;
            let length = out.bytes.len() - start;
            require(length <= self.usual_bytes)?;
            out.ends.push(out.bytes.len() as u64);
            let may_be_empty = || self.key.optional && !value.is_present();
            out.last = (length > 0 || may_be_empty()).then_some(length);
        }
        Ok(out.last > Some(0))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sketch {
    /// Which of the plan's parts make its key, its group and its spread.
    pub parts: [Vec<usize>; 3],
    /// Its rule, if that gives weights.
    pub weights: Option<usize>,
}

impl Sketch {
    /// Whether the last event lacks a part. Only a spread may be empty, if its parts are optional.
    pub fn lacks_text(&self, written: &[Written]) -> bool {
        self.parts.iter().enumerate().any(|(role, parts)| {
            let lengths = parts.iter().map(|&part| written[part].last);
            let total: Option<usize> = lengths.sum();
            !parts.is_empty() && total < Some(usize::from(role < 2))
        })
    }
}

/// One step of a weight's expression. An operator takes the last two results.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Step {
    Field(usize),
    Number(i64),
    Add,
    Subtract,
    Multiply,
    Max,
    Min,
}

/// The filter and the weight of some sketches, which differ only in their texts.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    pub per_record: bool,
    /// The slot of `$value`, if that is a part of the key, group or spread.
    value_slot: Option<usize>,
    conditions: Where,
    plus: Option<Where>,
    minus: Option<Where>,
    /// The weight in postfix order.
    steps: Vec<Step>,
    default: Option<i64>,
    pub sketches: Vec<usize>,
    /// The parts of all its sketches, each with the first sketch that has it.
    pub parts: Vec<(usize, usize)>,
}

impl Rule {
    /// The sign of an event's weight, or why the event does not count.
    #[inline]
    pub fn sign(&self, event: &[Value], scratch: &mut Vec<u8>) -> Usual<Result<i64, Skip>> {
        if let Some(Value::Absent) = self.value_slot.map(|slot| event[slot]) {
            return Ok(Err(Skip::Tombstone));
        }
        let mut meets = |tests| matches(tests, event, scratch);
        Ok(match (meets(&self.conditions)?, &self.plus, &self.minus) {
            (true, None, None) => Ok(1),
            (true, _, Some(minus)) if meets(minus)? => Ok(-1),
            (true, None, Some(_)) => Ok(1),
            (true, Some(plus), _) if meets(plus)? => Ok(1),
            (true, Some(_), None) => Ok(-1),
            _ => Err(Skip::Filtered),
        })
    }

    /// Writes the weight of the last event of `out`, for the rule at `index`. False if it is bad.
    #[inline]
    pub fn weigh(&self, index: usize, sign: i64, event: &[Value], out: &mut Output) -> Usual<bool> {
        if self.steps.is_empty() {
            return Ok(true);
        }
        let weight = self.weight(event, &mut out.stack)?;
        let weight = weight.and_then(|weight| weight.checked_mul(sign));
        out.weights[index].resize(out.times.len() - 1, 0);
        out.weights[index].extend(weight);
        Ok(weight.is_some())
    }

    #[inline]
    fn weight(&self, event: &[Value], stack: &mut Vec<i64>) -> Usual<Option<i64>> {
        if let [Step::Field(slot)] = self.steps[..]
            && let Value::Int(weight) = event[slot]
        {
            return Ok(Some(weight));
        }
        stack.clear();
        for &step in &self.steps {
            let mut apply = |operator: fn(i64, i64) -> Option<i64>| {
                let (right, left) = stack.pop().zip(stack.pop())?;
                operator(left, right)
            };
            let result = match step {
                Step::Number(number) => Some(number),
                Step::Field(slot) if event[slot].is_present() => event[slot].weight()?,
                Step::Field(_) => self.default,
                Step::Add => apply(i64::checked_add),
                Step::Subtract => apply(i64::checked_sub),
                Step::Multiply => apply(i64::checked_mul),
                Step::Max => apply(|left, right| Some(left.max(right))),
                Step::Min => apply(|left, right| Some(left.min(right))),
            };
            let Some(result) = result else {
                return Ok(None);
            };
            stack.push(result);
        }
        Ok(stack.pop())
    }
}
