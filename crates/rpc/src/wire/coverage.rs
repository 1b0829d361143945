//! The monitoring coverage of a farm, its turbines and their components.

use rotorwatch_domain::{Coverage, FarmCoverage, Result, TurbineCoverage};
use rotorwatch_proto::v1;

use super::{Wire, or_empty, parse_optional, required};

impl Wire for Coverage {
    type Message = v1::Coverage;

    fn to_wire(self) -> v1::Coverage {
        let gaps = self.gaps.iter().map(|(reason, &rows)| v1::CoverageGap {
            reason: reason.to_string(),
            rows,
        });
        v1::Coverage {
            share: self.share(),
            producing_rows: self.producing_rows,
            gaps: gaps.collect(),
        }
    }

    fn from_wire(message: v1::Coverage) -> Result<Self> {
        let gaps = message
            .gaps
            .into_iter()
            .map(|gap| Ok((gap.reason.parse()?, gap.rows)));
        Ok(Self {
            producing_rows: message.producing_rows,
            gaps: gaps.collect::<Result<_>>()?,
        })
    }
}

impl Wire for TurbineCoverage {
    type Message = v1::TurbineCoverage;

    fn to_wire(self) -> v1::TurbineCoverage {
        let components =
            self.components
                .into_iter()
                .map(|(component, coverage)| v1::ComponentCoverage {
                    component: component.to_string(),
                    coverage: Some(coverage.to_wire()),
                });
        v1::TurbineCoverage {
            turbine: self.turbine.to_string(),
            coverage: Some(self.coverage.to_wire()),
            components: components.collect(),
            obstacle: or_empty(self.obstacle),
        }
    }

    fn from_wire(message: v1::TurbineCoverage) -> Result<Self> {
        let components = message.components.into_iter().map(|entry| {
            let component = entry.component.parse()?;
            let coverage = required(entry.coverage, "coverage")?;
            Ok((component, coverage))
        });
        Ok(Self {
            turbine: message.turbine.parse()?,
            coverage: required(message.coverage, "coverage")?,
            components: components.collect::<Result<_>>()?,
            obstacle: parse_optional(&message.obstacle)?,
        })
    }
}

impl Wire for FarmCoverage {
    type Message = v1::GetCoverageResponse;

    fn to_wire(self) -> Self::Message {
        v1::GetCoverageResponse {
            coverage: Some(self.coverage.to_wire()),
            turbines: self.turbines.to_wire(),
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        Ok(Self {
            coverage: required(message.coverage, "coverage")?,
            turbines: Wire::from_wire(message.turbines)?,
        })
    }
}
