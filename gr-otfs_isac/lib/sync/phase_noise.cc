// A test for phase noise on ever longer pieces, and the derotation.

#include "phase_noise.h"

#include "core/multiversioned.h"

#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

/// Echoes and noise disturb the model's amplitude as much as its phase; phase noise disturbs only
/// the phase. The ratio of the two has a standard deviation of 2 / sqrt(pieces), and must be six of
/// those above 1.2.
MULTIVERSIONED
bool shows_phase_noise(const piece_sums& pieces)
{
    const size_t count = pieces.model.size();
    float along = 0;
    float across = 0;
#pragma omp simd reduction(+ : along, across)
    for (size_t piece = 0; piece < count; ++piece) {
        const float weight = 1 / (pieces.model[piece] + 1e-20F);
        along += pieces.along[piece] * weight * pieces.along[piece];
        across += pieces.across[piece] * weight * pieces.across[piece];
    }
    return across > along * (1.2 + 12 / std::sqrt(static_cast<double>(count)));
}

void join_in_fours(piece_sums& pieces)
{
    pieces.piece_samples *= 4;
    for (auto* sums : { &pieces.along, &pieces.across, &pieces.model }) {
        auto& values = *sums;
        const size_t joined = (values.size() + 3) / 4;
        values.resize(4 * joined);
        for (size_t at = 0; at < joined; ++at) {
            values[at] =
                (values[4 * at] + values[4 * at + 1]) + (values[4 * at + 2] + values[4 * at + 3]);
        }
        values.resize(joined);
    }
}

/// Multiplies the signal by a rotation that runs straight from each piece's middle to the next.
MULTIVERSIONED
void derotate(samples& signal, const samples& rotations, size_t piece)
{
    float* values = parts(signal.data());
    for (size_t index = 0; index <= rotations.size(); ++index) {
        const size_t begin = std::min(index == 0 ? 0 : index * piece - piece / 2, signal.size());
        const auto count =
            static_cast<int>(std::min(index * piece + piece / 2, signal.size()) - begin);
        const sample before = rotations[index == 0 ? 0 : index - 1];
        const sample step =
            (rotations[std::min(index, rotations.size() - 1)] - before) / static_cast<float>(piece);
        float* own = values + 2 * begin;
#pragma omp simd
        for (int n = 0; n < count; ++n) {
            const float real = before.real() + step.real() * static_cast<float>(n);
            const float imaginary = before.imag() + step.imag() * static_cast<float>(n);
            const float scale = 1 / std::sqrt(real * real + imaginary * imaginary + 1e-20F);
            const long at = 2L * n;
            const float old_real = own[at];
            own[at] = scale * (old_real * real - own[at + 1] * imaginary);
            own[at + 1] = scale * (old_real * imaginary + own[at + 1] * real);
        }
    }
}

} // namespace

bool remove_phase_noise(antenna_samples& received, piece_sums& pieces, double noise_power)
{
    constexpr size_t min_pieces = 12; // with fewer, only a ratio above 4.7 would show
    while (!shows_phase_noise(pieces)) {
        join_in_fours(pieces);
        if (pieces.model.size() < min_pieces) {
            return false;
        }
    }
    samples rotations(pieces.model.size());
    for (size_t piece = 0; piece < rotations.size(); ++piece) {
        // Adding the noise holds the phase near zero where the burst is silent.
        const std::complex<double> sum(pieces.along[piece] + pieces.model[piece] + 10 * noise_power,
                                       -pieces.across[piece]);
        rotations[piece] = sample(sum / std::sqrt(std::norm(sum) + 1e-60));
    }
    for (auto& signal : received) {
        derotate(signal, rotations, pieces.piece_samples);
    }
    return true;
}

} // namespace gr::otfs_isac::dsp
