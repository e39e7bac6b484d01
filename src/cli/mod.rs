//! The command line.

mod health;
mod input;
mod report;
mod serve;
mod settings;
mod solve;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::bidlog::BidLogOptions;
use settings::Settings;

/// Decides where prediction effort pays: allocates variance to maximise expected revenue.
#[derive(Parser)]
#[command(name = "varalloc", version)]
enum Command {
    /// Run the HTTP service
    Serve(Settings),
    /// Solve a request, an instance or a bid log, without a server
    Solve(solve::Arguments),
    /// Turn a bid log into an instance
    Convert {
        /// A CSV file with one bid a row, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        options: BidLogOptions,
    },
    /// Print the OpenAPI document
    Openapi,
    /// Exit with 0 if the service with these settings is ready, for a container's health check
    Health(Settings),
}

/// Runs the `varalloc` program.
pub fn main() -> ExitCode {
    match parse().and_then(run) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has what it wanted.
        Err(error)
            if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn parse() -> anyhow::Result<Command> {
    let command = Command::parse();
    let (name, file) = match &command {
        Command::Serve(Settings { config: Some(file), .. }) => ("serve", file),
        Command::Health(Settings { config: Some(file), .. }) => ("health", file),
        _ => return Ok(command),
    };
    let values = settings::read_file(file)?;
    let with_file = Command::command().mut_subcommand(name, |command| settings::with_defaults(command, values));
    Ok(Command::from_arg_matches(&with_file.get_matches())?)
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve(settings) => serve::run(&settings),
        Command::Solve(arguments) => solve::run(arguments),
        Command::Convert { file, options } => report::json(&input::convert(&input::read(&file)?, &options)?),
        Command::Openapi => Ok(io::stdout().write_all(crate::http::document_json().as_bytes())?),
        Command::Health(settings) => health::run(settings.listen),
    }
}
