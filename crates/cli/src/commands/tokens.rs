use anyhow::Result;
use rotorwatch_domain::{AccessRole, FarmId, Grant, Timestamp, Token, TokenName};
use rotorwatch_rpc::new_secret;

use super::alarms::later;
use crate::{
    output::{self, Format, cell, say},
    remote::Connection,
};

#[derive(clap::Subcommand)]
pub(super) enum Tokens {
    /// Make a token, and print its secret this once
    Create {
        /// Whose it is, as the audit log will say
        name: TokenName,
        /// viewer, ingest, operator or admin
        #[arg(long, value_name = "ROLE")]
        role: AccessRole,
        /// Only for this farm; may be repeated [default: all farms]
        #[arg(long, value_name = "NAME")]
        farm: Vec<FarmId>,
        /// When it ends, such as 90d or a date [default: never]
        #[arg(long, value_name = "WHEN", value_parser = later)]
        expires: Option<Timestamp>,
        #[command(flatten)]
        connection: Connection,
    },
    /// List the tokens
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: Connection,
    },
    /// End a token, within seconds on every service
    Revoke {
        /// Whose it is
        name: TokenName,
        #[command(flatten)]
        connection: Connection,
    },
    /// Print a random secret, for `serve --service-token`
    Generate,
}

fn row(token: &Token) -> [String; 6] {
    let Grant { name, role, farms } = &token.grant;
    let farms: Vec<&str> = farms.iter().map(FarmId::as_str).collect();
    let state = match token.revoked_at {
        Some(at) => format!("revoked {}", at.minute()),
        None => if token.is_valid(Timestamp::now()) {
            "valid"
        } else {
            "expired"
        }
        .to_owned(),
    };
    let farms = if farms.is_empty() {
        "(all)".to_owned()
    } else {
        farms.join(", ")
    };
    [
        name.to_string(),
        role.to_string(),
        farms,
        token.created_at.minute(),
        cell(token.expires_at.map(Timestamp::minute)),
        state,
    ]
}

impl Tokens {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Create {
                name,
                role,
                farm: farms,
                expires,
                connection,
            } => {
                let registry = connection.open()?.registry;
                if registry.caller().await?.is_none() {
                    output::note(
                        "note: the services ask for no token until they are served with --service-token.",
                    );
                }
                say(registry
                    .create_token(Grant { name, role, farms }, expires)
                    .await?
                    .reveal())
            }
            Self::List { format, connection } => format.list(
                &connection.open()?.registry.tokens().await?,
                ["name", "role", "farms", "created", "expires", "state"],
                row,
            ),
            Self::Revoke { name, connection } => {
                connection.open()?.registry.revoke_token(&name).await?;
                say(format_args!("The token of {name} is revoked."))
            }
            Self::Generate => say(new_secret()?.reveal()),
        }
    }
}
