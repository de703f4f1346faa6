//! What an inspection of a radio found.

use serde::Serialize;

/// How a check came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// All is well.
    Pass,
    /// The link will work, less well than it could.
    Warn,
    /// The link will not work.
    Fail,
}

/// One finding on one radio.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// Whose radio it is, such as `server` or `client 2`.
    pub radio: String,
    /// What was checked, such as `rate` or `lock`.
    pub check: &'static str,
    /// How it came out.
    pub verdict: Verdict,
    /// What was found.
    pub found: String,
    /// What to do, unless it passed.
    pub remedy: Option<String>,
}

impl Check {
    /// A check that passed.
    pub fn new(radio: impl ToString, check: &'static str, found: impl Into<String>) -> Self {
        Self {
            radio: radio.to_string(),
            check,
            verdict: Verdict::Pass,
            found: found.into(),
            remedy: None,
        }
    }

    /// Turns it into a warning.
    pub fn warn(self, remedy: impl Into<String>) -> Self {
        Self {
            verdict: Verdict::Warn,
            remedy: Some(remedy.into()),
            ..self
        }
    }

    /// Turns it into a failure.
    pub fn fail(self, remedy: impl Into<String>) -> Self {
        Self {
            verdict: Verdict::Fail,
            ..self.warn(remedy)
        }
    }
}

impl std::fmt::Display for Check {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}: {}", self.radio, self.found)?;
        match &self.remedy {
            Some(remedy) => write!(f, "; {remedy}"),
            None => Ok(()),
        }
    }
}
