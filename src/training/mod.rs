//! Federated training over the link, with the server and all clients in this process.

mod carrier;
mod compare;
mod ledger;
mod notices;

use std::sync::Arc;

use airsum_learning::Federation;

use crate::run::{Checkpoint, Claim, Journal, Kind, RoundRecord, RunFolder, Summary};
use crate::{Error, Experiment, Link, Result};
use carrier::Carrier;
#[cfg(feature = "cli")]
pub(crate) use carrier::take_mean;
pub use compare::{Comparison, SchemeResult, compare};
pub(crate) use ledger::{Books, Ledger, Order, Outcome};

/// One training run.
///
/// ```
/// use airsum::{Experiment, Training};
///
/// let mut experiment = Experiment::load("digits")?;
/// experiment.air = "additive".into();
/// experiment.snr_db = 15.0;
/// experiment.training.rounds = 50;
///
/// let summary = Training::new(&experiment)?.run(None, |round| println!("{:?}", round.accuracy))?;
/// assert!(summary.final_accuracy > Some(0.85));
/// # Ok::<(), airsum::Error>(())
/// ```
pub struct Training {
    federation: Federation,
    link: Link,
    ledger: Ledger,
    model: Arc<Vec<f32>>,
}

impl Training {
    /// Checks the experiment and reads its data. Radios open in the first round.
    pub fn new(experiment: &Experiment) -> Result<Self> {
        let fedavg = experiment.fedavg()?;
        Ok(Self {
            ledger: Ledger::new(experiment, &fedavg)?,
            link: experiment.open_link()?,
            model: fedavg.initial_model(),
            federation: Federation::load(fedavg)?,
        })
    }

    /// The global model, its tensors end to end.
    pub fn model(&self) -> &[f32] {
        &self.model
    }

    /// Runs the next round, or gives `None` after the last.
    pub fn step(&mut self) -> Result<Option<RoundRecord>> {
        let Some(order) = self.ledger.order() else {
            return Ok(None);
        };
        let (round, fedavg) = (order.round, self.federation.fedavg());
        let mut carrier = Carrier::new(&mut self.link, &order);
        let outcome = match self
            .federation
            .run_round(round, &mut self.model, &mut carrier)
        {
            Ok(report) => Outcome {
                clients: report.clients,
                downlink: carrier.downlink,
                uplink: Ok(carrier.uplink),
                training_loss: Some(report.training_loss),
                evaluation: report.evaluation,
            },
            Err(airsum_learning::Error::Link { cause, .. }) if no_client_got_through(&cause) => {
                Outcome {
                    clients: fedavg.select(round),
                    downlink: carrier.downlink,
                    uplink: Err(cause.to_string()),
                    training_loss: None,
                    evaluation: fedavg.evaluate(round, &self.model, self.federation.data())?,
                }
            }
            Err(error) => return Err(error.into()),
        };
        self.ledger.close(&order, &outcome).map(Some)
    }

    /// Runs the rounds that are left, and shows each to `observe`. With a `folder`, it logs them,
    /// keeps a checkpoint and stores the model; a folder to be resumed first gives its checkpoint.
    pub fn run(
        &mut self,
        folder: Option<&RunFolder>,
        observe: impl FnMut(&RoundRecord),
    ) -> Result<Summary> {
        let claim = folder.map(|folder| folder.claim(Kind::Train, Some(self.ledger.experiment())));
        self.run_in(claim.transpose()?, observe)
    }

    fn run_in(
        &mut self,
        claim: Option<Arc<Claim>>,
        mut observe: impl FnMut(&RoundRecord),
    ) -> Result<Summary> {
        let mut journal = claim.map(|claim| self.open_journal(claim)).transpose()?;
        while let Some(record) = self.step()? {
            if let Some(journal) = &mut journal {
                journal.append(&record)?;
                if journal.checkpoint_is_due() {
                    journal.save(self.checkpoint())?;
                }
            }
            observe(&record);
        }
        let summary = self.ledger.summary();
        if let Some(journal) = journal {
            journal.finish(self.checkpoint(), &summary)?;
        }
        Ok(summary)
    }

    fn open_journal(&mut self, claim: Arc<Claim>) -> Result<Journal> {
        if self.ledger.rounds_done() > 0 {
            return Err(Error::Input(
                "this training has begun, so a folder would lack its first rounds; start a new one"
                    .into(),
            ));
        }
        let (journal, checkpoint) =
            Journal::open(claim, self.federation.fedavg(), self.federation.data())?;
        if let Some(Checkpoint { model, books, link }) = checkpoint {
            self.model = model;
            self.ledger.books = books;
            self.link.restore(&link);
        }
        Ok(journal)
    }

    fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            model: self.model.clone(),
            books: self.ledger.books.clone(),
            link: self.link.snapshot(),
        }
    }
}

/// Whether the link lost this round's clients, and may well serve the next round.
fn no_client_got_through(cause: &airsum_learning::LinkError) -> bool {
    matches!(cause.downcast_ref(), Some(Error::NoClients(_)))
}

impl From<airsum_learning::Error> for Error {
    fn from(error: airsum_learning::Error) -> Self {
        match &error {
            // Radios open in round 1, and only then show that their file cannot work.
            airsum_learning::Error::Link { round: 1, cause } => match cause.downcast_ref() {
                Some(Self::Input(text)) => Self::Input(text.clone()),
                _ => Self::Run(error.to_string()),
            },
            _ if error.is_bad_input() => Self::Input(error.to_string()),
            _ => Self::Run(error.to_string()),
        }
    }
}
