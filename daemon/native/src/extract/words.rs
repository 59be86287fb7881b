//! Scanning eight bytes at a time. Fields are short and of all lengths, so a loop over their bytes
//! would end in a mispredicted branch for each of them. Words are little-endian.

const fn each(byte: u8) -> u64 {
    u64::from_ne_bytes([byte; 8])
}

/// Zero if no byte is below `limit`. Otherwise its lowest set bit is in the first such byte.
#[inline(always)]
pub fn below(word: u64, limit: u8) -> u64 {
    word.wrapping_sub(each(limit)) & !word & each(0x80)
}

/// As `below`, for bytes that equal `byte`.
#[inline(always)]
pub fn equal(word: u64, byte: u8) -> u64 {
    below(word ^ each(byte), 1)
}

/// The value of the decimal digits at the start, which wraps past 64 bits, and how many they are.
#[inline(always)]
pub fn digit_run(text: &[u8]) -> (i64, usize) {
    const POWERS: [i64; 9] = [
        1,
        10,
        100,
        1000,
        10_000,
        100_000,
        1_000_000,
        10_000_000,
        100_000_000,
    ];
    let (mut number, mut length) = (0i64, 0);
    while let Some(&word) = text[length..].first_chunk() {
        let word = u64::from_le_bytes(word) ^ each(b'0');
        let count = ((word.wrapping_add(each(0x76)) | word) & each(0x80)).trailing_zeros() / 8;
        // Neighbours are joined into numbers of two digits, then four, then eight.
        let ones = word.unbounded_shl(64 - 8 * count);
        let twos = (ones * 10 + (ones >> 8)) & 0x00FF_00FF_00FF_00FF;
        let fours = (twos * 100 + (twos >> 16)) & 0x0000_FFFF_0000_FFFF;
        let value = (fours.wrapping_mul(10_000) + (fours >> 32)) as u32;
        number = number
            .wrapping_mul(POWERS[count as usize])
            .wrapping_add(value.into());
        length += count as usize;
        if count < 8 {
            return (number, length);
        }
    }
    while let Some(digit @ b'0'..=b'9') = text.get(length) {
        number = number.wrapping_mul(10).wrapping_add((digit - b'0').into());
        length += 1;
    }
    (number, length)
}
