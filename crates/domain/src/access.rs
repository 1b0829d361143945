//! Who may do what, and to which farms.

use std::{convert::Infallible, fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, FarmId, Result, Timestamp, TokenName};

vocabulary! {
    AccessRole, "role" {
        /// Reads everything but webhooks and tokens, and asks for predictions.
        Viewer = "viewer",
        /// Sends rows and events, and reads no more than that takes.
        Ingest = "ingest",
        /// Does both, acts on alarms, and looks after models.
        Operator = "operator",
        /// Also looks after webhooks, tokens, shards and backups.
        Admin = "admin",
        /// One of Rotorwatch's own services. No stored token has this role.
        Service = "service",
    }
}

impl AccessRole {
    /// Whether it may do all that `other` may.
    pub fn includes(self, other: Self) -> bool {
        self == other || (self >= Self::Operator && self > other)
    }
}

/// What a caller may do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub name: TokenName,
    pub role: AccessRole,
    /// In order. None stands for every farm, also those to come.
    pub farms: Vec<FarmId>,
}

impl Grant {
    pub fn sees(&self, farm: &FarmId) -> bool {
        self.farms.is_empty() || self.farms.binary_search(farm).is_ok()
    }

    /// The farm of this name, if it is in reach. The refusal is the same whether or not there is such a farm.
    pub fn farm(&self, name: &str) -> Result<FarmId> {
        let farm = name.parse()?;
        match self.sees(&farm) {
            true => Ok(farm),
            false => Err(Error::forbidden(format!(
                "the token of {} is not for farm {name:?}",
                self.name
            ))),
        }
    }

    /// The farms that a listing is of: the one that it names, or else those in reach. None stands for every farm.
    pub fn listed(&self, name: &str) -> Result<Vec<FarmId>> {
        if name.is_empty() {
            Ok(self.farms.clone())
        } else {
            Ok(vec![self.farm(name)?])
        }
    }

    /// `what` is that which takes the role.
    pub fn require(&self, role: AccessRole, what: &str) -> Result<()> {
        match self.role.includes(role) {
            true => Ok(()),
            false => Err(Error::forbidden(format!(
                "{what} takes the role {role}, and the token of {} has the role {}",
                self.name, self.role
            ))),
        }
    }

    /// For what concerns the whole portfolio.
    pub fn require_all_farms(&self, what: &str) -> Result<()> {
        match self.farms.is_empty() {
            true => Ok(()),
            false => Err(Error::forbidden(format!(
                "{what} takes a token for all farms, which that of {} is not",
                self.name
            ))),
        }
    }
}

/// A token, without its secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Token {
    pub grant: Grant,
    pub created_at: Timestamp,
    pub created_by: String,
    pub expires_at: Option<Timestamp>,
    pub revoked_at: Option<Timestamp>,
    pub revoked_by: Option<String>,
}

impl Token {
    pub fn is_valid(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && self.expires_at.is_none_or(|end| now < end)
    }
}

/// Text that no log or error shows.
#[derive(Clone)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: &str) -> Self {
        // A secret that was read from a file often ends with a line break.
        Self(text.trim().to_owned())
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

/// Any text is taken, so that no parser's complaint quotes it.
impl FromStr for Secret {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self::new(text))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("…")
    }
}

#[cfg(test)]
mod tests {
    use super::AccessRole::{self, *};

    #[test]
    fn viewer_and_ingest_stand_side_by_side_below_the_rest() {
        let included = |role: AccessRole| {
            AccessRole::ALL
                .iter()
                .filter(|&&other| role.includes(other))
                .count()
        };
        assert_eq!(
            [Viewer, Ingest, Operator, Admin, Service].map(included),
            [1, 1, 3, 4, 5]
        );
    }
}
