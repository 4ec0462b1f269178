//! Fuzzes `decode_proxy_reply`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sgard_client::testing::decode_proxy_reply(bytes);
});
