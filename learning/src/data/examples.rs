//! Labelled examples in memory, and batches of them.

/// Examples, each `width` values and a label.
#[derive(Debug, PartialEq)]
pub(crate) struct Examples {
    features: Features,
    pub width: usize,
    pub labels: Vec<u16>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Features {
    /// One row after another.
    Floats(Vec<f32>),
    /// Images with the channel innermost, and each channel's mean and standard deviation on a scale of 0 to 1.
    Pixels(Vec<u8>, &'static [(f32, f32)]),
    /// Windows on a text, which may overlap: its symbols, and where each window starts.
    Windows(Vec<u8>, Vec<u32>),
}

/// The inputs of some examples, one row after another, and their labels. Symbols are given by their number.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub inputs: Vec<f32>,
    pub labels: Vec<u16>,
}

impl Examples {
    pub fn new(features: Features, width: usize, labels: Vec<u16>) -> Self {
        Self {
            features,
            width,
            labels,
        }
    }

    /// A CRC-32 of every value and label.
    pub fn checksum(&self) -> u32 {
        let mut crc = flate2::Crc::new();
        match &self.features {
            Features::Floats(values) => crc.update(bytemuck::cast_slice(values)),
            Features::Pixels(bytes, _) | Features::Windows(bytes, _) => crc.update(bytes),
        }
        crc.update(bytemuck::cast_slice(&self.labels));
        crc.sum()
    }

    /// Fills `batch` with the examples at `rows`.
    pub fn gather(&self, rows: &[u32], batch: &mut Batch) {
        batch.labels.clear();
        batch.inputs.resize(rows.len() * self.width, 0.0);
        for (&row, input) in rows.iter().zip(batch.inputs.chunks_exact_mut(self.width)) {
            let row = row as usize;
            batch.labels.push(self.labels[row]);
            match &self.features {
                Features::Floats(values) => {
                    input.copy_from_slice(&values[row * self.width..][..self.width])
                }
                Features::Pixels(pixels, channels) => {
                    let image = &pixels[row * self.width..][..self.width];
                    for (channel, (mean, deviation)) in channels.iter().enumerate() {
                        let (scale, shift) = (1.0 / (255.0 * deviation), mean / deviation);
                        for place in (channel..self.width).step_by(channels.len()) {
                            input[place] = f32::from(image[place]) * scale - shift;
                        }
                    }
                }
                Features::Windows(text, starts) => {
                    for (value, &symbol) in input.iter_mut().zip(&text[starts[row] as usize..]) {
                        *value = f32::from(symbol);
                    }
                }
            }
        }
    }

    /// Brings rows of floats to zero mean and unit variance, given those of each feature.
    pub fn standardise(&mut self, mean: &[f64], variance: &[f64]) {
        if let Features::Floats(values) = &mut self.features {
            for (value, (mean, &variance)) in
                values.iter_mut().zip(mean.iter().zip(variance).cycle())
            {
                let deviation = if variance > 0.0 { variance.sqrt() } else { 1.0 };
                *value = ((f64::from(*value) - mean) / deviation) as f32;
            }
        }
    }

    /// The mean and the variance of each feature over `rows`.
    pub fn moments(&self, rows: &[u32]) -> (Vec<f64>, Vec<f64>) {
        let (mut mean, mut variance) = (vec![0.0; self.width], vec![0.0; self.width]);
        let mut batch = Batch::default();
        for (seen, &row) in rows.iter().enumerate() {
            self.gather(&[row], &mut batch);
            // Welford's update, which stays exact for a feature far from zero.
            for ((mean, variance), &x) in mean.iter_mut().zip(&mut variance).zip(&batch.inputs) {
                let step = f64::from(x) - *mean;
                *mean += step / (seen + 1) as f64;
                *variance += step * (f64::from(x) - *mean) / rows.len() as f64;
            }
        }
        (mean, variance)
    }
}
