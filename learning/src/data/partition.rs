//! Dealing the training examples to the clients. Every client gets at least one, and none is dealt twice.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand_distr::Gamma;

use crate::error::require;
use crate::{DataSettings, Error, Partition, Result};

/// Deals the rows of `groups`, the data's own grouping, which only the natural partition keeps.
pub(super) fn deal(
    settings: &DataSettings,
    groups: Vec<Vec<u32>>,
    labels: &[u16],
    clients: usize,
    rng: &mut StdRng,
) -> Result<Vec<Vec<u32>>> {
    let mut rows = groups.concat();
    require!(
        rows.len() >= clients,
        "training.clients is {clients}, and there are only {} training examples; use fewer clients or more data",
        rows.len()
    );
    rows.shuffle(rng);
    match settings.partition {
        Partition::Natural => Ok(groups),
        Partition::Iid => Ok(cut(&rows, clients).map(<[u32]>::to_vec).collect()),
        Partition::Labels => by_labels(
            &classes(&rows, labels),
            clients,
            settings.labels_per_client(),
            rng,
        ),
        Partition::Dirichlet => {
            by_dirichlet(&classes(&rows, labels), clients, settings.alpha(), rng)
        }
    }
}

/// Pieces whose lengths differ by at most one.
fn cut(rows: &[u32], pieces: usize) -> impl Iterator<Item = &[u32]> {
    (0..pieces)
        .map(move |piece| &rows[piece * rows.len() / pieces..(piece + 1) * rows.len() / pieces])
}

/// The rows of each label that occurs.
fn classes(rows: &[u32], labels: &[u16]) -> Vec<Vec<u32>> {
    let label = |row: &u32| labels[*row as usize];
    let mut sorted = rows.to_vec();
    sorted.sort_by_key(label);
    sorted
        .chunk_by(|a, b| label(a) == label(b))
        .map(<[u32]>::to_vec)
        .collect()
}

/// No piece straddles two labels, so a client has at most `each` of them.
fn by_labels(
    classes: &[Vec<u32>],
    clients: usize,
    each: usize,
    rng: &mut StdRng,
) -> Result<Vec<Vec<u32>>> {
    let (wanted, rows) = (clients * each, classes.iter().map(Vec::len).sum::<usize>());
    require!(
        (classes.len()..=rows).contains(&wanted),
        "training.clients times data.labels_per_client is {wanted}; it must lie between the {} labels and the {rows} training examples",
        classes.len()
    );
    // Each label gets one piece, and its share of the others by running total, so that they add up exactly.
    let (extra_pieces, extra_rows) = (wanted - classes.len(), (rows - classes.len()).max(1));
    let (mut pieces, mut passed) = (Vec::new(), 0);
    for class in classes {
        let before = passed * extra_pieces / extra_rows;
        passed += class.len() - 1;
        pieces.extend(cut(class, 1 + passed * extra_pieces / extra_rows - before));
    }
    pieces.shuffle(rng);
    Ok(pieces.chunks(each).map(<[&[u32]]>::concat).collect())
}

fn by_dirichlet(
    classes: &[Vec<u32>],
    clients: usize,
    alpha: f64,
    rng: &mut StdRng,
) -> Result<Vec<Vec<u32>>> {
    // Gamma(α) is Gamma(α + 1)·U^(1/α). In logarithms that does not underflow for a small α.
    let gamma = Gamma::new(alpha + 1.0, 1.0)
        .map_err(|error| Error::Input(format!("data.alpha is {alpha}: {error}")))?;
    let mut shares = vec![Vec::new(); clients];
    for class in classes {
        let logs: Vec<f64> = (0..clients)
            .map(|_| rng.sample::<f64, _>(gamma).ln() + (1.0 - rng.random::<f64>()).ln() / alpha)
            .collect();
        let largest = logs.iter().copied().fold(f64::MIN, f64::max);
        let total: f64 = logs.iter().map(|log| (log - largest).exp()).sum();
        let (mut running, mut start) = (0.0, 0);
        for (share, log) in shares.iter_mut().zip(&logs) {
            running += (log - largest).exp();
            let end = (running / total * class.len() as f64).round() as usize;
            share.extend_from_slice(&class[start..end]);
            start = end;
        }
    }
    // A client that drew nothing takes one example from a client that can spare it.
    let mut donor = 0;
    for client in 0..clients {
        if shares[client].is_empty() {
            while shares[donor].len() < 2 {
                donor += 1;
            }
            let given = shares[donor].pop();
            shares[client].extend(given);
        }
    }
    Ok(shares)
}
