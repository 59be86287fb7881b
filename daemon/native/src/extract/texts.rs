//! Texts laid end to end, and the keys that are joined from several columns of them.

use std::borrow::Cow;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Most texts are short, and copying a fixed number of bytes is much quicker than a call.
const SHORT: usize = 32;
/// Joined keys are hashed a few at a time, while they are in the cache.
const AT_ONCE: usize = 256;

#[derive(Clone, Default)]
pub struct Texts<'a> {
    pub bytes: Cow<'a, [u8]>,
    pub ends: Cow<'a, [u64]>,
}

impl<'a> Texts<'a> {
    pub fn new(bytes: impl Into<Cow<'a, [u8]>>, ends: impl Into<Cow<'a, [u64]>>) -> Self {
        let (bytes, ends) = (bytes.into(), ends.into());
        Self { bytes, ends }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let (bytes, mut start) = (&*self.bytes, 0);
        let text = move |&end: &u64| &bytes[std::mem::replace(&mut start, end as usize)..start];
        self.ends.iter().map(text)
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Span<'_> {
        let start = row.checked_sub(1).map_or(0, |before| self.ends[before]);
        let length = self.ends[row].saturating_sub(start);
        (&self.bytes[start as usize..], length as usize)
    }

    /// With a backslash before each bar and backslash, as in a key of several parts. None if it
    /// has neither.
    pub fn escaped(&self) -> Option<Self> {
        memchr::memchr2(b'|', b'\\', &self.bytes)?;
        let mut bytes = Vec::new();
        let escape = |text: &[u8]| {
            for &byte in text {
                bytes.extend(matches!(byte, b'|' | b'\\').then_some(b'\\'));
                bytes.push(byte);
            }
            bytes.len() as u64
        };
        let ends: Vec<_> = self.iter().map(escape).collect();
        Some(Self::new(bytes, ends))
    }

    /// The number of each text, and the different texts in the order of their numbers.
    pub fn numbered(&self) -> (Vec<u64>, Vec<Vec<u8>>) {
        let (mut names, mut known) = (Vec::new(), HashMap::default());
        let number = |text: &'_ [u8], names: &mut Vec<_>| {
            names.push(text.to_vec());
            names.len() as u64 - 1
        };
        let numbers = self
            .iter()
            .map(|text| {
                *known
                    .entry(text)
                    .or_insert_with(|| number(text, &mut names))
            })
            .collect();
        (numbers, names)
    }
}

/// A text: what starts with it, and its length.
pub type Span<'a> = (&'a [u8], usize);

/// Each `width` spans make one text, with bars between them.
pub fn packed(spans: &[Span], width: usize) -> Texts<'static> {
    let size: usize = spans.iter().map(|span| span.1 + 1).sum();
    let (mut bytes, mut filled) = (vec![0; size + SHORT], 0);
    let join = |spans: &[Span]| {
        for &(text, length) in spans {
            match text.first_chunk::<SHORT>() {
                Some(short) if length <= SHORT => bytes[filled..][..SHORT].copy_from_slice(short),
                _ => bytes[filled..][..length].copy_from_slice(&text[..length]),
            }
            bytes[filled + length] = b'|';
            filled += length + 1;
        }
        filled -= 1;
        filled as u64
    };
    let ends: Vec<_> = spans.chunks_exact(width).map(join).collect();
    bytes.truncate(filled);
    Texts::new(bytes, ends)
}

/// For each of some rows, the texts of all the parts with bars between them.
pub fn joined(
    parts: &[&Texts],
    rows: impl ExactSizeIterator<Item = usize> + Clone,
) -> Texts<'static> {
    // Finding the texts first lets the processor wait for many of them at once.
    let mut spans = vec![Span::default(); rows.len() * parts.len()];
    for (at, part) in parts.iter().enumerate() {
        for (of_row, row) in spans.chunks_exact_mut(parts.len()).zip(rows.clone()) {
            of_row[at] = part.span(row);
        }
    }
    packed(&spans, parts.len())
}

/// The fingerprint of each row's joined text. If all its parts are empty, it has no bars either.
pub fn fingerprints(parts: &[&Texts], seed: u64) -> Vec<u64> {
    let hash = |text: &[u8]| {
        let is_empty = text.len() < parts.len();
        xxh3_64_with_seed(if is_empty { &[] } else { text }, seed)
    };
    if let [only] = parts {
        return only.iter().map(hash).collect();
    }
    let count = parts[0].ends.len();
    let mut found = Vec::with_capacity(count);
    for start in (0..count).step_by(AT_ONCE) {
        let keys = joined(parts, start..count.min(start + AT_ONCE));
        found.extend(keys.iter().map(hash));
    }
    found
}
