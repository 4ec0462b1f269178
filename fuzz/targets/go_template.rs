//! Fuzzes `decode_go_template`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgard_core::testing::decode_go_template(bytes);
});
