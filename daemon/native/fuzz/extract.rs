//! Runs the plan in the file $MOMENTD_PLAN on any bytes. tests/fuzz/fuzz_native.py starts it.

#![no_main]

#[allow(dead_code)]
#[path = "../src"]
mod native {
    pub mod extract;
    pub mod lines;
}

use std::sync::LazyLock;

use native::extract::{Batch, Plan, Value, Workspace};
use native::lines::Lines;

static PLAN: LazyLock<Plan> = LazyLock::new(|| {
    let path = std::env::var("MOMENTD_PLAN").expect("MOMENTD_PLAN names a file");
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    assert!(
        Lines::of(data)
            .spans
            .iter()
            .flatten()
            .all(|&(start, stop)| start < stop)
    );
    // Decoders remember things from one record to the next, which must not change the result.
    let values = vec![Value::Bytes(data); 2];
    let batch = Batch {
        record_fields: vec![values.clone(); 4],
        values,
        headers: Vec::new(),
        previous: 0,
        timestamps: &[1_700_000_000_000i64.to_ne_bytes(); 2],
    };
    let mut workspace = Workspace::default();
    let (output, columns) = PLAN.run(&batch, &mut workspace);
    assert_ne!(output.unusual.len(), 1);
    for (numbers, _) in &columns.numbers {
        let (first, second) = numbers.split_at(numbers.len() / 2);
        assert_eq!(first, second);
    }
});
