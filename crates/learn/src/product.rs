//! A matrix product for the CPU. Unlike burn's, it adds into the caller's buffer and packs nothing,
//! which suits matrices that fit in the cache.
//!
//! Each element is summed in the order of the inner dimension. So its value depends neither on the
//! width of the vectors nor on the other rows.

use pulp::Simd;

/// Makes [`add_product`] use fused multiply-adds where the processor has them. This is faster, but
/// the last bits differ between processors.
pub(crate) const WITH_FMA: bool = true;
/// Makes [`add_product`] multiply and add separately, which gives the same bits on every processor.
pub(crate) const WITHOUT_FMA: bool = false;

/// A matrix whose rows begin `stride` values apart.
#[derive(Clone, Copy)]
pub(crate) struct Strided<'a> {
    pub(crate) values: &'a [f32],
    pub(crate) stride: usize,
}

/// The left factor of a product.
#[derive(Clone, Copy)]
pub(crate) enum Left<'a> {
    Plain(Strided<'a>),
    Transposed(Strided<'a>),
}

/// Adds `left × right` to `sums`.
///
/// Both `right` and `sums` have `columns` columns, which must fill whole vectors. `FUSED` is
/// [`WITH_FMA`] or [`WITHOUT_FMA`].
#[inline(always)]
pub(crate) fn add_product<S: Simd, const FUSED: bool>(
    simd: S,
    left: Left,
    right: &[f32],
    columns: usize,
    sums: &mut [f32],
) {
    assert!(
        columns.is_multiple_of(S::F32_LANES),
        "the columns must fill whole vectors"
    );
    let product = Product::<S, FUSED> {
        simd,
        left,
        right: S::as_simd_f32s(right).0,
        rows: sums.len() / columns,
        depth: right.len() / columns,
        row_vectors: columns / S::F32_LANES,
    };
    let sums = S::as_mut_simd_f32s(sums).0;
    for pair in 0..product.row_vectors / 2 {
        product.add_columns::<2>(2 * pair, sums);
    }
    if product.row_vectors % 2 == 1 {
        product.add_columns::<1>(product.row_vectors - 1, sums);
    }
}

struct Product<'a, S: Simd, const FUSED: bool> {
    simd: S,
    left: Left<'a>,
    right: &'a [S::f32s],
    /// The number of rows of the result.
    rows: usize,
    /// The length of the inner dimension.
    depth: usize,
    /// The number of vectors in a row of `right`, and in a row of the result.
    row_vectors: usize,
}

impl<S: Simd, const FUSED: bool> Product<'_, S, FUSED> {
    /// Computes the `VECTORS` vectors from `first_vector` on, in every row of the result.
    #[inline(always)]
    fn add_columns<const VECTORS: usize>(&self, first_vector: usize, sums: &mut [S::f32s]) {
        let mut row = 0;
        while row < self.rows {
            row += match self.rows - row {
                // Six rows of two vectors, with their factors, take all but one of AVX2's 16
                // registers. A product that is not fused needs more.
                6.. if FUSED => self.add_tile::<6, VECTORS>(row, first_vector, sums),
                4.. => self.add_tile::<4, VECTORS>(row, first_vector, sums),
                _ => self.add_tile::<1, VECTORS>(row, first_vector, sums),
            };
        }
    }

    /// Sums a tile of `ROWS` rows by `VECTORS` vectors in registers. Returns `ROWS`.
    #[inline(always)]
    fn add_tile<const ROWS: usize, const VECTORS: usize>(
        &self,
        first_row: usize,
        first_vector: usize,
        sums: &mut [S::f32s],
    ) -> usize {
        let start_of = |row: usize| row * self.row_vectors + first_vector;
        let mut tile = [[self.simd.splat_f32s(0.0); VECTORS]; ROWS];
        for (row, tile_row) in tile.iter_mut().enumerate() {
            tile_row.copy_from_slice(&sums[start_of(first_row + row)..][..VECTORS]);
        }
        match self.left {
            Left::Plain(Strided { values, stride }) => {
                let mut left_rows = [&values[..self.depth]; ROWS];
                for (row, left_row) in left_rows.iter_mut().enumerate() {
                    *left_row = &values[(first_row + row) * stride..][..self.depth];
                }
                for inner in 0..self.depth {
                    let right = &self.right[start_of(inner)..start_of(inner) + VECTORS];
                    for (tile_row, left_row) in tile.iter_mut().zip(&left_rows) {
                        self.add_multiple(left_row[inner], right, tile_row);
                    }
                }
            }
            Left::Transposed(Strided { values, stride }) => {
                for inner in 0..self.depth {
                    let right = &self.right[start_of(inner)..start_of(inner) + VECTORS];
                    let first_factor = inner * stride + first_row;
                    for (tile_row, &factor) in tile
                        .iter_mut()
                        .zip(&values[first_factor..first_factor + ROWS])
                    {
                        self.add_multiple(factor, right, tile_row);
                    }
                }
            }
        }
        for (row, tile_row) in tile.iter().enumerate() {
            sums[start_of(first_row + row)..][..VECTORS].copy_from_slice(tile_row);
        }
        ROWS
    }

    /// Adds `factor × vectors` to `sums`.
    #[inline(always)]
    fn add_multiple<const VECTORS: usize>(
        &self,
        factor: f32,
        vectors: &[S::f32s],
        sums: &mut [S::f32s; VECTORS],
    ) {
        let simd = self.simd;
        let factor = simd.splat_f32s(factor);
        for (sum, &vector) in sums.iter_mut().zip(vectors) {
            *sum = if FUSED {
                simd.mul_add_e_f32s(factor, vector, *sum)
            } else {
                simd.add_f32s(*sum, simd.mul_f32s(factor, vector))
            };
        }
    }
}
