// Fourier transforms with AVX2 or AVX-512, for lengths of 2^k and 5 2^k.
//
// Transforms are half of a node's work, and distributions build FFTW without fused multiply-add
// and without AVX-512. The benchmark's row `transform` compares the two.

#pragma once

#include "wide_vectors.h"

#include <cstdint>
#include <optional>

namespace gr::otfs_isac::dsp {

enum class direction : std::uint8_t { forward, inverse };

class vector_fft
{
public:
    /// For the columns of a row-major matrix with `length` rows. Gives none if the sizes do not
    /// suit any vectors of up to so many lanes.
    static std::optional<vector_fft> make(size_t length, direction way, size_t columns,
                                          size_t max_lanes = widest_lanes());

    /// The buffers must be distinct. The input is kept.
    void operator()(const sample* in, sample* out) const
    {
        for (const auto& one : d_passes) {
            one.run(one, in, nullptr, out);
        }
    }

    /// Whether of_first_half() may be called: for the forward transform of a single column.
    bool takes_halves() const { return d_passes.front().run_on_half != nullptr; }

    /// As fft::of_first_half().
    void of_first_half(const sample* in, const sample* weights, sample* out) const
    {
        for (const auto& one : d_passes) {
            (one.run_on_half != nullptr ? one.run_on_half : one.run)(one, in, weights, out);
        }
    }

    /// One sweep over the data. The first reads the input, and the others work in the output.
    struct pass {
        using sweep = void (*)(const pass&, const sample* in, const sample* weights, sample* out);
        sweep run = nullptr;
        sweep run_on_half = nullptr; ///< only this one uses the weights
        size_t count = 0;            ///< of all samples
        size_t stride = 0;           ///< between a butterfly's rows, in samples
        std::vector<size_t> sources; ///< where the first pass reads each row
        std::vector<size_t> targets; ///< where it writes each row, if it transposes
        samples twiddles;            ///< in the order of their use
    };

private:
    explicit vector_fft(std::vector<pass> passes) : d_passes(std::move(passes)) {}

    std::vector<pass> d_passes;
};

} // namespace gr::otfs_isac::dsp
