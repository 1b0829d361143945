//! Roles, grants and tokens: who may do what, and to which farms.

use std::{convert::Infallible, fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, FarmId, Result, Timestamp, TokenName};

vocabulary! {
    /// What a token permits. The variants go from the least to the most powerful, and
    /// [`includes`](Self::includes) relies on that order.
    AccessRole, "role" {
        /// Reads everything except webhooks and tokens, and asks for predictions.
        Viewer = "viewer",
        /// Sends rows and events, and reads only what it needs for that.
        Ingest = "ingest",
        /// Does all that viewer and ingest do, acts on alarms, and manages models.
        Operator = "operator",
        /// Does all that operator does, and manages webhooks, tokens, shards and backups.
        Admin = "admin",
        /// One of Rotorwatch's own services. No stored token has this role.
        Service = "service",
    }
}

impl AccessRole {
    /// Whether this role may do all that `other` may. Viewer and ingest do not include each other.
    pub fn includes(self, other: Self) -> bool {
        self == other || (self >= Self::Operator && self > other)
    }
}

/// What a caller may do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub name: TokenName,
    pub role: AccessRole,
    /// The farms that the caller may see. An empty list means every farm, including future ones.
    /// The list must be sorted, because [`sees`](Self::sees) uses a binary search.
    pub farms: Vec<FarmId>,
}

impl Grant {
    /// Whether the caller may see this farm.
    pub fn can_see(&self, farm: &FarmId) -> bool {
        self.farms.is_empty() || self.farms.binary_search(farm).is_ok()
    }

    /// Parses a farm's name, and checks that the caller may see that farm. The error is the same
    /// whether or not the farm exists, so it reveals nothing.
    pub fn authorise_farm(&self, name: &str) -> Result<FarmId> {
        let farm = name.parse()?;
        if !self.can_see(&farm) {
            return Err(Error::forbidden(format!(
                "the token of {} is not for farm {name:?}",
                self.name
            )));
        }
        Ok(farm)
    }

    /// The farms that a list call should cover: the named farm, or all of the grant's farms if
    /// `name` is empty. An empty result means every farm.
    pub fn farms_to_list(&self, name: &str) -> Result<Vec<FarmId>> {
        if name.is_empty() {
            Ok(self.farms.clone())
        } else {
            Ok(vec![self.authorise_farm(name)?])
        }
    }

    /// Fails unless the caller's role includes `role`. The error names the `operation`.
    pub fn require(&self, role: AccessRole, operation: &str) -> Result<()> {
        if !self.role.includes(role) {
            return Err(Error::forbidden(format!(
                "{operation} takes the role {role}, and the token of {} has the role {}",
                self.name, self.role
            )));
        }
        Ok(())
    }

    /// Fails if the grant is limited to some farms. Operations on the whole portfolio call this.
    pub fn require_all_farms(&self, operation: &str) -> Result<()> {
        if !self.farms.is_empty() {
            return Err(Error::forbidden(format!(
                "{operation} takes a token for all farms, which that of {} is not",
                self.name
            )));
        }
        Ok(())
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
    /// Whether the token is neither revoked nor expired. `now` matters only to the expiry.
    pub fn is_valid(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && self.expires_at.is_none_or(|end| now < end)
    }
}

/// Text that must not appear in logs or errors. `Debug` prints only an ellipsis.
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

/// Accepts any text, so that no parse error can quote a secret.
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
    use super::{AccessRole::*, *};
    use crate::{Code, Span};

    fn viewer_of(farms: &[&str]) -> Grant {
        Grant {
            name: "ann".parse().unwrap(),
            role: Viewer,
            farms: farms.iter().map(|farm| farm.parse().unwrap()).collect(),
        }
    }

    #[test]
    fn viewer_and_ingest_include_only_themselves_and_higher_roles_include_all_lower_ones() {
        let count_included = |role: AccessRole| {
            AccessRole::ALL
                .iter()
                .filter(|&&other| role.includes(other))
                .count()
        };
        assert_eq!(
            [Viewer, Ingest, Operator, Admin, Service].map(count_included),
            [1, 1, 3, 4, 5]
        );
    }

    #[test]
    fn a_grant_for_some_farms_reaches_no_other_farm() {
        let grant = viewer_of(&["north", "south"]);
        assert_eq!(grant.authorise_farm("south").unwrap().as_str(), "south");
        assert_eq!(grant.farms_to_list("").unwrap(), grant.farms);
        assert_eq!(
            grant.authorise_farm("west").unwrap_err().code,
            Code::Forbidden
        );
        assert_eq!(
            grant.farms_to_list("west").unwrap_err().code,
            Code::Forbidden
        );
        assert!(grant.require_all_farms("ListTokens").is_err());

        let unlimited = viewer_of(&[]);
        assert!(unlimited.authorise_farm("west").is_ok());
        assert!(unlimited.require_all_farms("ListTokens").is_ok());
    }

    #[test]
    fn a_token_is_valid_until_it_expires_or_is_revoked() {
        let created_at: Timestamp = "2024-01-01".parse().unwrap();
        let expires_at = created_at + Span::days(1);
        let mut token = Token {
            grant: viewer_of(&[]),
            created_at,
            created_by: "tester".to_owned(),
            expires_at: Some(expires_at),
            revoked_at: None,
            revoked_by: None,
        };
        assert!(token.is_valid(expires_at - Span::seconds(1)));
        assert!(!token.is_valid(expires_at));

        token.revoked_at = Some(created_at);
        assert!(!token.is_valid(created_at));
    }

    #[test]
    fn debug_output_hides_a_secret() {
        assert_eq!(format!("{:?}", Secret::new("hush")), "…");
    }
}
