//! The sgard command line.

fn main() -> std::process::ExitCode {
    sg_cli::main("sg", env!("SGARD_VERSION"))
}
