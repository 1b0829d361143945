//! The Secret with the service token. It holds one token per line. Services send the first token,
//! and accept all of them.

use anyhow::Result;
use rotorwatch_domain::Secret;

use crate::{
    credentials::Credential,
    stored_secret::{Stage, StoredSecret},
};

const TOKENS: &str = "service-token";

/// The wanted state of the Secret with the service token.
pub struct TokenSecret {
    pub name: String,
    /// The token is replaced when this is higher than the number that the Secret records.
    pub rotation: u32,
    /// Generates a random token.
    pub new_token: fn() -> rotorwatch_domain::Result<Secret>,
}

impl Credential for TokenSecret {
    fn secret_name(&self) -> &str {
        &self.name
    }

    fn secret_type(&self) -> &'static str {
        "Opaque"
    }

    fn generate(&self) -> Result<StoredSecret> {
        let mut secret = StoredSecret::new(&self.name, self.rotation);
        secret.set_text(TOKENS, (self.new_token)()?.reveal());
        Ok(secret)
    }

    fn advance(&self, secret: &mut StoredSecret) -> Result<Option<&'static str>> {
        let mut tokens: Vec<Secret> = secret
            .text(TOKENS)?
            .split_whitespace()
            .map(Secret::new)
            .collect();
        let step = match secret.stage()? {
            Stage::Settled if self.rotation <= secret.rotation()? => return Ok(None),
            Stage::Settled => {
                tokens.push((self.new_token)()?);
                secret.set_rotation(self.rotation);
                secret.set_stage(Stage::NewAccepted);
                "a new token is accepted as well"
            }
            Stage::NewAccepted => {
                // This moves the new token from the last line to the first.
                tokens.rotate_right(1);
                secret.set_stage(Stage::NewInUse);
                "the new token is in use"
            }
            Stage::NewInUse => {
                tokens.truncate(1);
                secret.set_stage(Stage::Settled);
                "the old token is no longer accepted"
            }
        };
        let lines: Vec<&str> = tokens.iter().map(Secret::reveal).collect();
        secret.set_text(TOKENS, lines.join("\n"));
        Ok(Some(step))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wanted(rotation: u32) -> TokenSecret {
        TokenSecret {
            name: "wind-auth".to_owned(),
            rotation,
            new_token: || Ok(Secret::new("new")),
        }
    }

    fn texts_until_settled(stored_rotation: u32, wanted_rotation: u32) -> Vec<String> {
        let mut secret = StoredSecret::new("wind-auth", stored_rotation);
        secret.set_text(TOKENS, "old\n");
        let mut texts = Vec::new();
        while wanted(wanted_rotation)
            .advance(&mut secret)
            .unwrap()
            .is_some()
        {
            texts.push(secret.text(TOKENS).unwrap().to_owned());
        }
        texts
    }

    #[test]
    fn a_new_token_is_accepted_before_it_is_shown() {
        assert_eq!(texts_until_settled(0, 1), ["old\nnew", "new\nold", "new"]);
    }

    #[test]
    fn the_same_or_a_lower_rotation_changes_nothing() {
        assert!(texts_until_settled(2, 2).is_empty());
        assert!(texts_until_settled(2, 1).is_empty());
    }

    #[test]
    fn a_secret_without_a_token_is_refused() {
        let error = wanted(1)
            .advance(&mut StoredSecret::new("wind-auth", 0))
            .unwrap_err();
        assert!(
            error
                .to_string()
                .starts_with("the Secret wind-auth has no text under service-token")
        );
    }
}
