//! Fuzzes `decode_ssh_config`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgard_client::testing::decode_ssh_config(bytes);
});
