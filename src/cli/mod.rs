//! The command line.

mod backtest;
mod database;
mod health;
mod input;
mod report;
mod serve;
mod settings;
mod simulate;
mod solve;
mod terminal;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use input::Input;
use settings::{ConfigFile, DatabaseSetting, Settings};

/// Decides where finding out more pays: shares out traffic, impressions or variance to maximise expected revenue.
#[derive(Parser)]
#[command(name = "varalloc", version)]
enum Command {
    /// Run the HTTP service
    Serve(Settings),
    /// Plan from a log, an instance or a request, without a server
    Solve(solve::Arguments),
    /// Play the rounds of a serving plan in simulated futures, beside Thompson sampling
    Simulate(simulate::Arguments),
    /// Turn a log of bids or of clicks into an instance
    Convert(Input),
    /// Try plans on a log's own clicks, to see whether the promised lift is real
    Backtest(backtest::Arguments),
    /// Bring the database's schema up to date, and exit
    Migrate {
        #[command(flatten)]
        file: ConfigFile,
        #[command(flatten)]
        database: DatabaseSetting,
    },
    /// Copy a SQLite database, also while the service runs
    Backup {
        /// The new file to write
        copy: PathBuf,
        #[command(flatten)]
        file: ConfigFile,
        #[command(flatten)]
        database: DatabaseSetting,
    },
    /// Print the OpenAPI document
    Openapi,
    /// Exit with 0 if the service with these settings is ready, for a container's health check
    #[command(mut_args = settings::only_address)]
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
    let matches = Command::command().get_matches();
    let mut command = Command::from_arg_matches(&matches)?;
    if let (
        Command::Convert(input)
        | Command::Solve(solve::Arguments { input, .. })
        | Command::Simulate(simulate::Arguments { input, .. })
        | Command::Backtest(backtest::Arguments { input, .. }),
        Some((_, flags)),
    ) = (&mut command, matches.subcommand())
    {
        input.add_key_columns(flags);
    }
    let (name, file) = match &command {
        Command::Serve(settings) => ("serve", &settings.file),
        Command::Health(settings) => ("health", &settings.file),
        Command::Migrate { file, .. } => ("migrate", file),
        Command::Backup { file, .. } => ("backup", file),
        _ => return Ok(command),
    };
    let Some(file) = &file.config else { return Ok(command) };
    let values = settings::read_file(file)?;
    let with_file = Command::command().mut_subcommand(name, |command| settings::with_defaults(command, values));
    Ok(Command::from_arg_matches(&with_file.get_matches())?)
}

fn run(command: Command) -> anyhow::Result<()> {
    if let Command::Serve(Settings { database, .. }) | Command::Migrate { database, .. } = &command {
        database::settle_environment(&database.database)?;
    }
    match command {
        Command::Serve(settings) => serve::run(&settings),
        Command::Solve(arguments) => solve::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Convert(input) => convert(&input),
        Command::Backtest(arguments) => backtest::run(arguments),
        Command::Migrate { database, .. } => database::migrate(&database.database),
        Command::Backup { copy, database, .. } => database::back_up(&database.database, &copy),
        Command::Openapi => Ok(io::stdout().write_all(crate::http::document_json().as_bytes())?),
        Command::Health(settings) => health::run(settings.listen),
    }
}

fn convert(input: &Input) -> anyhow::Result<()> {
    let conversion = input.convert()?;
    let printed = report::json(&conversion.instance);
    report::notes(input.remarks(conversion.fit.as_ref()), &conversion.notices);
    printed
}
