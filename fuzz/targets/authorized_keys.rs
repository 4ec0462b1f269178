//! Fuzzes `decode_authorized_keys`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgardd::testing::decode_authorized_keys(bytes);
});
