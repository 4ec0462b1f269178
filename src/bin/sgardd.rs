//! The sgard daemon.

fn main() -> std::process::ExitCode {
    sgardd::main(env!("SGARD_VERSION"))
}
