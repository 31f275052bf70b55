//! The `metaseal` command: its arguments, its settings, and the embedded database and token.

mod cli;
mod commands;
mod data_folder;
mod demo;
mod inputs;
mod keys;
mod outputs;
mod report;
mod sample;
mod settings;
mod values;

use std::process::ExitCode;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The result of a command that could run. A command that could not run exits with 2.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Passed,
    /// The input was judged and failed.
    Failed,
}

fn main() -> ExitCode {
    match commands::run(cli::Cli::parse()) {
        Ok(Verdict::Passed) => ExitCode::SUCCESS,
        Ok(Verdict::Failed) => ExitCode::from(1),
        Err(error) => {
            report::note(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}
