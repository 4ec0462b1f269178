//! Fuzzes `decode_changeset`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgard_core::testing::decode_changeset(bytes);
});
