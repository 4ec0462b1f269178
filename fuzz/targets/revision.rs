//! Fuzzes `decode_revision`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgard_core::testing::decode_revision(bytes);
});
