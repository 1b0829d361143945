//! Between our matrices and burn's tensors.

use burn::tensor::{ElementConversion, Tensor, TensorData, backend::Backend};

use crate::{Failure, Matrix, Result};

pub(crate) fn upload<B: Backend>(matrix: &Matrix, device: &B::Device) -> Tensor<B, 2> {
    Tensor::from_data(TensorData::new(matrix.values().to_vec(), matrix.shape()), device)
}

pub(crate) fn download<B: Backend>(tensor: &Tensor<B, 2>) -> Result<Matrix> {
    let values: Vec<f32> = tensor.to_data().iter().collect();
    let finite = values.iter().all(|value| value.is_finite());
    finite.then(|| Matrix::new(tensor.dims()[1], values)).ok_or(Failure::Diverged)
}

pub(crate) fn scalar<B: Backend>(tensor: Tensor<B, 1>) -> f32 {
    tensor.into_scalar().elem()
}
