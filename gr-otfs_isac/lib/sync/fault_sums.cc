// Takes a burst in chunks that stay in the first-level cache, and adds their sums in double
// precision.

#include "fault_sums.h"

#include "core/wide_vectors.h"

#include <array>

namespace gr::otfs_isac::dsp {

namespace {

// The shortest piece with a phase of its own. Fitting it absorbs 1 / 32 of an echo's energy.
constexpr size_t piece = 16;
constexpr size_t chunk_pieces = 32;
constexpr size_t chunk = chunk_pieces * piece;

struct mixer_sums {
    sample dc;
    sample image;
    float received_energy;
    float residual_energy;
};

/// The sums of e w and y e w^2 over a chunk, for the rotations w that undo the CFO's removal.
mixer_sums sum_mixer_faults(const sample* received, const sample* residual, const sample* once,
                            const sample* twice)
{
    return on_widest_vectors([=](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        vector dc = {};
        vector image = {};
        vector energies[2] = {};
        for (size_t n = 0; n < chunk; n += vector::width) {
            const auto y = vector::load(received + n);
            const auto e = vector::load(residual + n);
            dc += vector::load(once + n).times(e);
            image += y.times(e).times(vector::load(twice + n));
            energies[0] += y * y;
            energies[1] += e * e;
        }
        return mixer_sums{ dc.sum_of_samples(), image.sum_of_samples(), energies[0].sum_of_lanes(),
                           energies[1].sum_of_lanes() };
    });
}

/// Adds to the sums of a chunk's pieces. Returns the inner products of the rough drift's shape with
/// e and with itself. Times are in samples from the burst's middle.
std::pair<float, float> sum_clock_faults(const sample* received, const sample* residual,
                                         float first_time, piece_sums& pieces, size_t first_piece)
{
    constexpr size_t margin = 8;
    alignas(64) std::array<float, 2 * (chunk + 2 * margin)> padded;
    auto* const model = reinterpret_cast<sample*>(padded.data()) + margin;
    combine(model, 1, received, -1, residual, chunk);
    // Mirroring makes the difference zero at both ends of the chunk.
    model[-1] = model[1];
    model[chunk] = model[chunk - 2];

    return on_widest_vectors([=, &pieces](const auto& zeros) INLINED {
        using vector = std::decay_t<decltype(zeros)>;
        vector drift = {};
        vector drift_weight = {};
        float time = first_time + (piece - 1) / 2.0F;
        for (size_t index = 0; index < chunk_pieces; ++index, time += piece) {
            conjugate_products<vector> products;
            vector power = {};
            vector by_slope = {};
            vector slope_power = {};
#pragma GCC unroll 8
            for (size_t step = 0; step < piece; step += vector::width) {
                const size_t n = index * piece + step;
                const auto m = vector::load(model + n);
                const auto e = vector::load(residual + n);
                const auto slope = vector::load(model + n + 1) - vector::load(model + n - 1);
                products.add(m, e);
                power += m * m;
                by_slope += slope * e;
                slope_power += slope * slope;
            }
            drift += by_slope * time;
            drift_weight += slope_power * (time * time);
            const sample product = products.sum().sum_of_samples();
            pieces.along[first_piece + index] += product.real();
            pieces.across[first_piece + index] += product.imag();
            pieces.model[first_piece + index] += power.sum_of_lanes();
        }
        return std::pair(drift.sum_of_lanes(), drift_weight.sum_of_lanes());
    });
}

} // namespace

void fault_sums::measure(const antenna_samples& received, const antenna_samples& residual,
                         double cfo_cycles, bool with_clock)
{
    const size_t count = received.front().size();
    antennas.assign(received.size(), {});
    residual_energy = 0;
    pieces.piece_samples = piece;
    for (auto* sums : { &pieces.along, &pieces.across, &pieces.model }) {
        sums->assign((count + chunk - 1) / chunk * chunk_pieces, 0);
    }
    samples once(chunk, 1);
    samples twice(chunk);
    rotate(once.data(), once.data(), chunk, 0, cfo_cycles);
    rotate(twice.data(), once.data(), chunk, 0, cfo_cycles);
    const auto chunk_rotation = phasor(cfo_cycles * chunk);
    std::array<samples, 2> last{ samples(chunk), samples(chunk) };
    double drift = 0;
    double drift_weight = 1e-20;
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        std::complex<double> rotation = 1;
        for (size_t at = 0; at < count; at += chunk, rotation *= chunk_rotation) {
            const sample* y = &received[antenna][at];
            const sample* e = &residual[antenna][at];
            if (at + chunk > count) {
                copy_window(last[0], received[antenna], static_cast<long>(at), chunk);
                copy_window(last[1], residual[antenna], static_cast<long>(at), chunk);
                y = last[0].data();
                e = last[1].data();
            }
            const auto own = sum_mixer_faults(y, e, once.data(), twice.data());
            antennas[antenna].dc += rotation * std::complex<double>(own.dc);
            antennas[antenna].image += rotation * rotation * std::complex<double>(own.image);
            antennas[antenna].received_energy += own.received_energy;
            residual_energy += own.residual_energy;
            if (with_clock) {
                const auto first_time = static_cast<float>(at) - static_cast<float>(count) / 2;
                const auto [product, weight] =
                    sum_clock_faults(y, e, first_time, pieces, at / piece);
                drift += product;
                drift_weight += weight;
            }
        }
    }
    for (auto* sums : { &pieces.along, &pieces.across, &pieces.model }) {
        sums->resize((count + piece - 1) / piece);
    }
    rough_drift_energy = drift * drift / drift_weight;
}

} // namespace gr::otfs_isac::dsp
