// Takes a burst in chunks that stay in the first-level cache, and adds their sums in double
// precision.

#include "fault_sums.h"

#include "core/multiversioned.h"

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
MULTIVERSIONED
mixer_sums sum_mixer_faults(const sample* received, const sample* residual, const sample* once,
                            const sample* twice)
{
    lanes dc[2] = {};
    lanes image[2] = {};
    lanes energies[2] = {};
    for (size_t n = 0; n < chunk / 4; ++n) {
        const lanes y = as_lanes(parts(received))[n];
        const lanes e = as_lanes(parts(residual))[n];
        const lanes w = as_lanes(parts(once))[n];
        const lanes w2 = as_lanes(parts(twice))[n];
        const lanes real = { e[0], e[0], e[2], e[2], e[4], e[4], e[6], e[6] };
        const lanes imaginary = { e[1], e[1], e[3], e[3], e[5], e[5], e[7], e[7] };
        dc[0] += real * w;
        dc[1] += imaginary * w;
        lanes p = real * y;
        add_times_j(p, imaginary * y);
        image[0] += p * lanes{ w2[0], w2[0], w2[2], w2[2], w2[4], w2[4], w2[6], w2[6] };
        image[1] += p * lanes{ w2[1], w2[1], w2[3], w2[3], w2[5], w2[5], w2[7], w2[7] };
        energies[0] += y * y;
        energies[1] += e * e;
    }
    add_times_j(dc[0], dc[1]);
    add_times_j(image[0], image[1]);
    return { sum_of_samples(dc[0]), sum_of_samples(image[0]), sum_of_lanes(energies[0]),
             sum_of_lanes(energies[1]) };
}

/// Adds to the sums of a chunk's pieces. Returns the inner products of the rough drift's shape with
/// e and with itself. Times are in samples from the burst's middle.
MULTIVERSIONED
std::pair<float, float> sum_clock_faults(const sample* received, const sample* residual,
                                         float first_time, piece_sums& pieces, size_t first_piece)
{
    alignas(32) std::array<float, 2 * (chunk + 8)> padded;
    float* const model = &padded[8];
    for (size_t n = 0; n < chunk / 4; ++n) {
        as_lanes(model)[n] = as_lanes(parts(received))[n] - as_lanes(parts(residual))[n];
    }
    // Mirroring makes the difference zero at both ends of the chunk.
    std::copy_n(model + 2, 2, model - 2);
    std::copy_n(model + 2 * (chunk - 2), 2, model + 2 * chunk);

    lanes drift = {};
    lanes drift_weight = {};
    float time = first_time + (piece - 1) / 2.0F;
    for (size_t index = 0; index < chunk_pieces; ++index, time += piece) {
        lanes along = {};
        lanes across = {};
        lanes power = {};
        lanes by_slope = {};
        lanes slope_power = {};
#pragma GCC unroll 4
        for (size_t step = 0; step < piece / 4; ++step) {
            const size_t n = index * piece / 4 + step;
            const lanes m = as_lanes(model)[n];
            const lanes e = as_lanes(parts(residual))[n];
            const lanes slope = as_lanes(model + 2)[n] - as_lanes(model - 2)[n];
            along += m * e;
            across += m * lanes{ e[1], e[0], e[3], e[2], e[5], e[4], e[7], e[6] };
            power += m * m;
            by_slope += slope * e;
            slope_power += slope * slope;
        }
        drift += time * by_slope;
        drift_weight += time * time * slope_power;
        pieces.along[first_piece + index] += sum_of_lanes(along);
        pieces.across[first_piece + index] +=
            sum_of_lanes(across * lanes{ 1, -1, 1, -1, 1, -1, 1, -1 });
        pieces.model[first_piece + index] += sum_of_lanes(power);
    }
    return { sum_of_lanes(drift), sum_of_lanes(drift_weight) };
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
