//! Fuzzes `decode_git_request`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgardd::testing::decode_git_request(bytes);
});
