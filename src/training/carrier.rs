//! The radio link as federated averaging sees it, for one round.

use std::mem::take;
use std::sync::Arc;

use airsum_learning::{self as learning, LinkError, Round};

use super::Order;
use crate::{Aggregate, Broadcast, Link};

/// Carries out an [`Order`], and keeps the link's results without their vectors.
pub(super) struct Carrier<'a> {
    link: &'a mut Link,
    order: &'a Order,
    pub downlink: Broadcast,
    pub uplink: Aggregate,
}

impl<'a> Carrier<'a> {
    pub fn new(link: &'a mut Link, order: &'a Order) -> Self {
        Self {
            link,
            order,
            downlink: Broadcast::default(),
            uplink: Aggregate::default(),
        }
    }
}

impl learning::Link for Carrier<'_> {
    fn broadcast(
        &mut self,
        round: &Round,
        model: &Arc<Vec<f32>>,
    ) -> Result<Vec<learning::Heard>, LinkError> {
        let mut ask = self.order.downlink.clone();
        ask.noise_variances.clone_from(&round.downlink_variances);
        self.downlink = self.link.broadcast(model, round.clients.len(), &ask)?;
        let heard = take(&mut self.downlink.heard).into_iter();
        Ok(heard
            .map(|heard| learning::Heard::new(heard.values, heard.noise_ratio))
            .collect())
    }

    fn aggregate(
        &mut self,
        round: &Round,
        uploads: &[Arc<Vec<f32>>],
    ) -> Result<learning::Aggregate, LinkError> {
        let mut ask = self.order.uplink.clone();
        // An upload of zeros asks for no noise at all, which no finite gain gives.
        let positive = |variances: &Vec<f64>| variances.iter().map(|v| v.max(1e-30)).collect();
        ask.noise_variances = round.uplink_variances.as_ref().map(positive);
        self.uplink = self.link.aggregate(uploads, Some(&round.weights), &ask)?;
        Ok(take_mean(&mut self.uplink, &round.weights))
    }
}

/// Moves the mean out of an uplink's result, with its noise over the power of one upload: u·Σwₖ²,
/// for the renormalised weights of the clients that got through.
pub(crate) fn take_mean(uplink: &mut Aggregate, weights: &[f64]) -> learning::Aggregate {
    let got_through = |place: &usize| uplink.dropped.iter().all(|dropped| dropped.0 != *place);
    let kept = || {
        (0..weights.len())
            .filter(got_through)
            .map(|place| weights[place])
    };
    let squares = kept().map(|weight| weight * weight).sum::<f64>() / kept().sum::<f64>().powi(2);
    learning::Aggregate::new(take(&mut uplink.mean), uplink.noise_ratio * squares)
}
