//! A fully connected layer, y = x·W + b, with or without ReLU. W is `[inputs, outputs]`, and b follows it.

use super::matrix::{Matrix, add_product, add_rows, fill_rows, product};
use super::{Backward, Layer};

#[derive(Clone, Copy, Debug)]
pub(super) struct Dense {
    pub inputs: usize,
    pub outputs: usize,
    pub relu: bool,
}

impl Layer for Dense {
    fn forward(&mut self, weights: &[f32], input: &[f32], output: &mut [f32]) {
        let (weights, bias) = weights.split_at(self.inputs * self.outputs);
        fill_rows(output, bias);
        add_product(
            output,
            Matrix::new(input, self.inputs),
            Matrix::new(weights, self.outputs),
        );
        if self.relu {
            output.iter_mut().for_each(|y| *y = y.max(0.0));
        }
    }

    fn backward(&mut self, weights: &mut [f32], pass: Backward<'_>) {
        let (weights, bias) = weights.split_at_mut(self.inputs * self.outputs);
        if self.relu {
            for (descent, &y) in pass.output_descent.iter_mut().zip(pass.output) {
                *descent = if y > 0.0 { *descent } else { 0.0 };
            }
        }
        add_rows(bias, pass.output_descent);
        let descent = Matrix::new(pass.output_descent, self.outputs);
        if let Some(input_descent) = pass.input_descent {
            product(
                input_descent,
                descent,
                Matrix::new(weights, self.outputs).transposed(),
            );
        }
        add_product(
            weights,
            Matrix::new(pass.input, self.inputs).transposed(),
            descent,
        );
    }
}
