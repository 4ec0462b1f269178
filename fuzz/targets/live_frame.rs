//! Fuzzes `decode_live_frame`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgardd::testing::decode_live_frame(bytes);
});
