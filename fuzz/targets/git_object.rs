//! Fuzzes `decode_git_object`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgard_core::testing::decode_git_object(bytes);
});
