//! Fuzzes `decode_bases`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgard_core::testing::decode_bases(bytes);
});
