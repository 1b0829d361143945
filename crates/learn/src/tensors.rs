//! Conversions between [`Matrix`] and burn's tensors.

use burn::tensor::{Tensor, TensorData, backend::Backend};

use crate::Matrix;

pub(crate) fn upload<B: Backend, const D: usize>(
    values: impl Into<Vec<f32>>,
    shape: [usize; D],
    device: &B::Device,
) -> Tensor<B, D> {
    Tensor::from_data(TensorData::new(values.into(), shape), device)
}

pub(crate) fn upload_matrix<B: Backend>(matrix: &Matrix, device: &B::Device) -> Tensor<B, 2> {
    upload(matrix.values(), matrix.shape(), device)
}

/// Copies a tensor from its device. The last dimension becomes the columns, and all others the
/// rows.
pub(crate) fn download<B: Backend, const D: usize>(tensor: Tensor<B, D>) -> Matrix {
    let columns = tensor.dims()[D - 1];
    let values = tensor
        .into_data()
        .to_vec()
        .expect("every backend here is set to 32-bit floats");
    Matrix::new(columns, values)
}
