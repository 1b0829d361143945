//! `rotorwatch tokens`: who may call the services.

use anyhow::Result;
use rotorwatch_domain::{AccessRole, FarmId, Grant, Timestamp, Token, TokenName};
use rotorwatch_rpc::new_secret;

use crate::{
    flags::{ConnectionFlags, parse_deadline},
    output::{self, Format, cell, say},
};

#[derive(clap::Subcommand)]
pub(super) enum Tokens {
    /// Create a token, and print its secret, which is never shown again
    Create {
        /// The token's holder, as the audit log will name them
        name: TokenName,
        /// The token's role: viewer, ingest, operator or admin
        #[arg(long, value_name = "ROLE")]
        role: AccessRole,
        /// Only for this farm; may be repeated [default: all farms]
        #[arg(long, value_name = "NAME")]
        farm: Vec<FarmId>,
        /// When the token expires, such as 90d or a date [default: never]
        #[arg(long, value_name = "WHEN", value_parser = parse_deadline)]
        expires: Option<Timestamp>,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// List the tokens
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Revoke a token. It takes effect within seconds on every service
    Revoke {
        /// The token's holder
        name: TokenName,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Print a random secret, for `serve --service-token`
    Generate,
}

fn token_row(token: &Token) -> [String; 6] {
    let Grant { name, role, farms } = &token.grant;
    let farms = if farms.is_empty() {
        "(all)".to_owned()
    } else {
        let names: Vec<&str> = farms.iter().map(FarmId::as_str).collect();
        names.join(", ")
    };
    let state = match token.revoked_at {
        Some(revoked_at) => format!("revoked {}", revoked_at.format_minute()),
        None if token.is_valid(Timestamp::now()) => "valid".to_owned(),
        None => "expired".to_owned(),
    };
    [
        name.to_string(),
        role.to_string(),
        farms,
        token.created_at.format_minute(),
        cell(token.expires_at.map(Timestamp::format_minute)),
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
                        "the services ask for no token until they are served with --service-token.",
                    );
                }
                let grant = Grant { name, role, farms };
                let secret = registry.create_token(grant, expires).await?;
                say(secret.reveal())
            }
            Self::List { format, connection } => {
                let tokens = connection.open()?.registry.tokens().await?;
                let header = ["name", "role", "farms", "created", "expires", "state"];
                format.list(&tokens, header, token_row)
            }
            Self::Revoke { name, connection } => {
                connection.open()?.registry.revoke_token(&name).await?;
                say(format_args!("The token of {name} is revoked."))
            }
            Self::Generate => say(new_secret()?.reveal()),
        }
    }
}
