//! An LSTM layer on sequences `[time, example, value]`, starting from a state of zero.
//!
//! The gates are x·W + h·U + b, in the order input i, forget f, candidate g and output o. Then
//! c ← σ(f)·c + σ(i)·tanh(g) and h ← σ(o)·tanh(c). The weights are W, U and b in turn. The output is
//! as many of the last h as it has room for: the whole sequence, or its end alone.

use pulp::Arch;

use super::activation::{sigmoid, tanh};
use super::aligned::Aligned;
use super::matrix::{Matrix, add_product, add_rows, fill_rows, product};
use super::panels::Panels;
use super::{Backward, Layer};
use crate::vector::vectorised;

/// Descents fade along the sequence. Under this they count as zero, before they turn subnormal and slow.
const NEGLIGIBLE: f32 = 1e-25;

#[derive(Clone, Copy, Debug)]
pub(super) struct LstmShape {
    pub window: usize,
    pub inputs: usize,
    pub units: usize,
}

pub(super) struct Lstm {
    shape: LstmShape,
    arch: Arch,
    /// U going forwards, and Uᵀ going backwards.
    recurrent: Panels,
    /// The gates after their activations. The backward pass overwrites them with their descents before them.
    gates: Aligned,
    /// c and h, each with the starting state first.
    cells: Aligned,
    states: Aligned,
    cell_descent: Aligned,
    state_descent: Aligned,
}

impl Lstm {
    pub fn new(shape: LstmShape, arch: Arch) -> Self {
        let [gates, cells, states, cell_descent, state_descent] = Default::default();
        Self {
            shape,
            arch,
            recurrent: Panels::default(),
            gates,
            cells,
            states,
            cell_descent,
            state_descent,
        }
    }
}

impl Layer for Lstm {
    fn forward(&mut self, weights: &[f32], input: &[f32], output: &mut [f32]) {
        let LstmShape {
            window,
            inputs,
            units,
        } = self.shape;
        let (input_weights, rest) = weights.split_at(inputs * 4 * units);
        let (recurrent_weights, bias) = rest.split_at(units * 4 * units);
        let step = input.len() / (window * inputs) * units;
        self.gates.resize(window * 4 * step);
        for history in [&mut self.cells, &mut self.states] {
            history.resize((window + 1) * step);
            history[..step].fill(0.0);
        }
        fill_rows(&mut self.gates, bias);
        add_product(
            &mut self.gates,
            Matrix::new(input, inputs),
            Matrix::new(input_weights, 4 * units),
        );
        self.recurrent
            .pack(self.arch, Matrix::new(recurrent_weights, 4 * units));
        for (time, gates) in self.gates.chunks_exact_mut(4 * step).enumerate() {
            let (old_cells, cells) = self.cells[time * step..].split_at_mut(step);
            let (old_states, states) = self.states[time * step..].split_at_mut(step);
            if time > 0 {
                self.recurrent.add_product(self.arch, gates, old_states);
            }
            vectorised(
                #[inline(always)]
                || {
                    for (gates, start) in gates
                        .chunks_exact_mut(4 * units)
                        .zip((0..step).step_by(units))
                    {
                        let [i, f, g, o] = quarters(gates);
                        advance(
                            i,
                            f,
                            g,
                            o,
                            &old_cells[start..],
                            &mut cells[start..],
                            &mut states[start..],
                        );
                    }
                },
            );
        }
        output.copy_from_slice(&self.states[self.states.len() - output.len()..]);
    }

    fn backward(&mut self, weights: &mut [f32], pass: Backward<'_>) {
        let LstmShape {
            window,
            inputs,
            units,
        } = self.shape;
        let (input_weights, rest) = weights.split_at_mut(inputs * 4 * units);
        let (recurrent_weights, bias) = rest.split_at_mut(units * 4 * units);
        let step = pass.input.len() / (window * inputs) * units;
        self.recurrent.pack(
            self.arch,
            Matrix::new(recurrent_weights, 4 * units).transposed(),
        );
        for descent in [&mut self.cell_descent, &mut self.state_descent] {
            descent.resize(step);
            descent.fill(0.0);
        }
        let mut from_above = pass.output_descent.rchunks_exact(step);
        for (time, gates) in self.gates.chunks_exact_mut(4 * step).enumerate().rev() {
            add_rows(
                &mut self.state_descent,
                from_above.next().unwrap_or_default(),
            );
            let (old_cells, cells) = self.cells[time * step..].split_at(step);
            let (cell_descent, state_descent) =
                (&mut self.cell_descent[..], &mut self.state_descent[..]);
            vectorised(
                #[inline(always)]
                || {
                    for (gates, start) in gates
                        .chunks_exact_mut(4 * units)
                        .zip((0..step).step_by(units))
                    {
                        let [i, f, g, o] = quarters(gates);
                        retreat(
                            i,
                            f,
                            g,
                            o,
                            [
                                &old_cells[start..],
                                &cells[start..],
                                &state_descent[start..],
                            ],
                            &mut cell_descent[start..],
                        );
                    }
                },
            );
            add_rows(bias, gates);
            if time > 0 {
                state_descent.fill(0.0);
                self.recurrent.add_product(self.arch, state_descent, gates);
            }
        }
        let descent = Matrix::new(&self.gates, 4 * units);
        if let Some(input_descent) = pass.input_descent {
            product(
                input_descent,
                descent,
                Matrix::new(input_weights, 4 * units).transposed(),
            );
        }
        add_product(
            input_weights,
            Matrix::new(pass.input, inputs).transposed(),
            descent,
        );
        add_product(
            recurrent_weights,
            Matrix::new(&self.states[..window * step], units).transposed(),
            descent,
        );
    }
}

#[inline(always)]
fn quarters(gates: &mut [f32]) -> [&mut [f32]; 4] {
    let units = gates.len() / 4;
    let (i, rest) = gates.split_at_mut(units);
    let (f, rest) = rest.split_at_mut(units);
    let (g, o) = rest.split_at_mut(units);
    [i, f, g, o]
}

/// One example's step forwards.
#[inline(always)]
fn advance(
    i: &mut [f32],
    f: &mut [f32],
    g: &mut [f32],
    o: &mut [f32],
    old_c: &[f32],
    c: &mut [f32],
    h: &mut [f32],
) {
    for gate in [&mut *i, f, o] {
        gate.iter_mut().for_each(|x| *x = sigmoid(*x));
    }
    g.iter_mut().for_each(|x| *x = tanh(*x));
    let units = i.len();
    let (f, g, o, old_c, c, h) = (
        &f[..units],
        &g[..units],
        &o[..units],
        &old_c[..units],
        &mut c[..units],
        &mut h[..units],
    );
    for u in 0..units {
        c[u] = f[u] * old_c[u] + i[u] * g[u];
        h[u] = o[u] * tanh(c[u]);
    }
}

/// One example's step backwards. The gates become their descents, and `dc` moves one step earlier.
#[inline(always)]
fn retreat(
    i: &mut [f32],
    f: &mut [f32],
    g: &mut [f32],
    o: &mut [f32],
    [old_c, c, dh]: [&[f32]; 3],
    dc: &mut [f32],
) {
    let units = i.len();
    let (f, g, o, dc) = (
        &mut f[..units],
        &mut g[..units],
        &mut o[..units],
        &mut dc[..units],
    );
    let (old_c, c, dh) = (&old_c[..units], &c[..units], &dh[..units]);
    let flush = |x: f32| if x.abs() < NEGLIGIBLE { 0.0 } else { x };
    for u in 0..units {
        let (input, forget, candidate, output, squashed) = (i[u], f[u], g[u], o[u], tanh(c[u]));
        let state = dh[u];
        let cell = flush(dc[u] + state * output * (1.0 - squashed * squashed));
        f[u] = flush(cell * old_c[u] * forget * (1.0 - forget));
        i[u] = flush(cell * candidate * input * (1.0 - input));
        g[u] = flush(cell * input * (1.0 - candidate * candidate));
        o[u] = flush(state * squashed * output * (1.0 - output));
        dc[u] = cell * forget;
    }
}
