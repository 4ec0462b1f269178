//! `sg` under a second name, for systems that have another `sg`.

fn main() -> std::process::ExitCode {
    sg_cli::main("sgard", env!("SGARD_VERSION"))
}
