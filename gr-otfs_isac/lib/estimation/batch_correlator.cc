// Correlates by FFT, one batch after another, so that each is read from memory once.

#include "batch_correlator.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

/// The energy, and its mean place in samples.
MULTIVERSIONED
std::pair<double, double> energy_and_centre(const sample* values, size_t count)
{
    const lanes* wide = as_lanes(parts(values));
    lanes sums[2] = {};
    // The sum of the sums so far weighs each term by its distance from the end.
    lanes running[2] = {};
    const size_t steps = count / 8;
    for (size_t step = 0; step < steps; ++step, wide += 2) {
        sums[0] += wide[0] * wide[0];
        sums[1] += wide[1] * wide[1];
        running[0] += sums[0];
        running[1] += sums[1];
    }
    double total = sum_of_lanes(sums[0] + sums[1]);
    double moment = (8 * static_cast<double>(steps) + 3.5) * total -
                    8.0 * sum_of_lanes(running[0] + running[1]);
    for (size_t n = 8 * steps; n < count; ++n) {
        total += std::norm(values[n]);
        moment += static_cast<double>(n) * std::norm(values[n]);
    }
    return { total, moment / (total + 1e-37) };
}

MULTIVERSIONED
void copy_scaled(sample* out, const sample* in, float scale, size_t count)
{
#pragma omp simd
    for (size_t n = 0; n < 2 * count; ++n) {
        parts(out)[n] = scale * parts(in)[n];
    }
}

/// A sum of conj(a) b, for four complex numbers in each.
struct product_sum {
    lanes by_real = {};
    lanes by_imaginary = {};

    void add(const lanes& a, const lanes& b)
    {
        by_real += lanes{ a[0], a[0], a[2], a[2], a[4], a[4], a[6], a[6] } * b;
        by_imaginary -= lanes{ a[1], a[1], a[3], a[3], a[5], a[5], a[7], a[7] } * b;
    }

    void write(sample* out)
    {
        add_times_j(by_real, by_imaginary);
        *as_lanes(parts(out)) = by_real;
    }
};

/// Sums conj(reference) signal over a batch's pieces.
MULTIVERSIONED
void sum_with_signal(const samples* reference, const std::vector<samples>& signal, sample* out)
{
    constexpr size_t width = 4;
    const size_t pieces = signal.size();
    for (size_t bin = 0, length = signal[0].size(); bin < length; bin += 4 * width) {
        product_sum sums[width];
        for (size_t piece = 0; piece < pieces; ++piece) {
            const lanes* own = as_lanes(parts(&reference[piece][bin]));
            const lanes* other = as_lanes(parts(&signal[piece][bin]));
#pragma GCC unroll 4
            for (size_t n = 0; n < width; ++n) {
                sums[n].add(own[n], other[n]);
            }
        }
#pragma GCC unroll 4
        for (size_t n = 0; n < width; ++n) {
            sums[n].write(out + bin + 4 * n);
        }
    }
}

/// Sums conj(piece) times itself and the piece before it, and times itself and the one after it,
/// over all pieces but the first and the last.
MULTIVERSIONED
void sum_with_neighbours(const std::vector<samples>& spectra, const std::array<samples, 2>& ramps,
                         sample* behind, sample* ahead)
{
    constexpr size_t width = 2;
    const lanes* const behind_ramp = as_lanes(parts(ramps[0].data()));
    const lanes* const ahead_ramp = as_lanes(parts(ramps[1].data()));
    const samples* const first = spectra.data() + 1;
    const samples* const last = &spectra.back();
    for (size_t bin = 0, length = first->size(); bin < length; bin += 4 * width) {
        product_sum before[width];
        product_sum after[width];
        lanes squares[width] = {};
        for (const samples* piece = first; piece < last; ++piece) {
#pragma GCC unroll 2
            for (size_t n = 0; n < width; ++n) {
                const lanes own = as_lanes(parts(&piece[0][bin]))[n];
                before[n].add(own, as_lanes(parts(&piece[-1][bin]))[n]);
                after[n].add(own, as_lanes(parts(&piece[1][bin]))[n]);
                squares[n] += own * own;
            }
        }
#pragma GCC unroll 2
        for (size_t n = 0; n < width; ++n) {
            const lanes x = squares[n];
            const lanes energies = x + lanes{ x[1], x[0], x[3], x[2], x[5], x[4], x[7], x[6] };
            before[n].by_real += energies * behind_ramp[bin / 4 + n];
            after[n].by_real += energies * ahead_ramp[bin / 4 + n];
            before[n].write(behind + bin + 4 * n);
            after[n].write(ahead + bin + 4 * n);
        }
    }
}

/// Writes `scale` times `count` values of a periodic sequence, from any index on.
void copy_periodic(sample* out, const samples& period, size_t first, size_t count, float scale)
{
    first %= period.size();
    const size_t to_end = std::min(count, period.size() - first);
    copy_scaled(out, &period[first], scale, to_end);
    copy_scaled(out + to_end, period.data(), scale, count - to_end);
}

} // namespace

batch_correlator::batch_correlator(const batching& cut)
    : d_correlations{ cut, {} },
      d_length(sizes().transform_length),
      d_neighbour_samples(sizes().piece_samples < sizes().reach() ? d_length / 2
                                                                  : sizes().piece_samples),
      d_forward(d_length, direction::forward),
      d_inverse(d_length, direction::inverse),
      d_own_forward(sizes().own_length, direction::forward),
      d_own{ {},
             samples(sizes().own_length),
             std::vector<double>(sizes().batches),
             std::vector<double>(sizes().batches) },
      d_reference(sizes().batch_samples / sizes().piece_samples + 2, samples(d_length)),
      d_signal(d_reference.size() - 2, samples(d_length)),
      d_padded(d_length)
{
    d_scratch.fill(d_padded);
    d_ramps.fill(samples(d_length, 1));
    const auto length = static_cast<double>(d_length);
    rotate(d_ramps[0].data(), d_ramps[0].data(), d_length, 0,
           -static_cast<double>(d_neighbour_samples) / length);
    rotate(d_ramps[1].data(), d_ramps[1].data(), d_length, 0,
           static_cast<double>(sizes().piece_samples) / length);
}

/// Of so many samples, up to half the transform's length. There are zeros beyond the reference.
void batch_correlator::transform_piece(const samples& reference, long first, size_t count,
                                       samples& spectrum)
{
    const long begin = std::clamp(-first, 0L, static_cast<long>(count));
    const long end =
        std::clamp(static_cast<long>(reference.size()) - first, begin, static_cast<long>(count));
    if (begin == end) {
        set_zero(spectrum.data(), d_length);
        return;
    }
    set_zero(d_padded.data(), begin);
    copy_scaled(&d_padded[begin], &reference[first + begin], d_reference_scale, end - begin);
    set_zero(&d_padded[end], d_neighbour_samples - end);
    d_forward(d_padded.data(), spectrum.data());
}

void batch_correlator::transform_reference(const samples& reference, size_t batch,
                                           bool with_neighbours)
{
    const size_t piece = sizes().piece_samples;
    const size_t pieces = d_signal.size();
    const auto first = static_cast<long>(batch * sizes().batch_samples);
    const bool goes_on = with_neighbours && batch > 0 && d_neighbour_samples == piece;
    if (goes_on) {
        std::rotate(d_reference.begin(), d_reference.end() - 2, d_reference.end());
    } else if (with_neighbours) {
        transform_piece(reference, first - static_cast<long>(d_neighbour_samples),
                        d_neighbour_samples, d_reference.front());
    }
    for (size_t index = goes_on ? 1 : 0; index < pieces; ++index) {
        transform_piece(reference, first + static_cast<long>(index * piece), piece,
                        d_reference[index + 1]);
    }
    if (with_neighbours) {
        transform_piece(reference, first + static_cast<long>(pieces * piece), d_neighbour_samples,
                        d_reference.back());
    }
}

void batch_correlator::correlate_with_itself(size_t batch, float scale)
{
    auto& [behind, ahead, lags] = d_scratch;
    sum_with_neighbours(d_reference, d_ramps, behind.data(), ahead.data());

    // The positive lags are whole with the pieces ahead, and the negative ones, which go last, with
    // those behind. The lag in the middle stands for both signs.
    const size_t half = sizes().own_length / 2;
    auto& joined = ahead;
    d_inverse(ahead.data(), lags.data());
    copy_periodic(joined.data(), lags, d_length - sizes().piece_samples, half + 1, scale);
    const sample farthest = joined[half];
    d_inverse(behind.data(), lags.data());
    copy_periodic(&joined[half], lags, d_length + d_neighbour_samples - half, half, scale);
    joined[half] = (joined[half] + farthest) / 2.0F;

    auto& spectrum = d_own.spectra[batch];
    spectrum.resize(sizes().own_length);
    d_own_forward(joined.data(), spectrum.data());
    auto& total = d_own.total_spectrum;
    combine(total.data(), batch == 0 ? 0 : 1, (batch == 0 ? spectrum : total).data(), 1,
            spectrum.data(), spectrum.size());
}

void batch_correlator::correlate(const observation& seen, const antenna_samples& signals,
                                 options chosen)
{
    const auto& reference = seen.reference;
    const size_t batch_samples = sizes().batch_samples;
    const auto length = static_cast<double>(d_length);
    d_reference_scale =
        static_cast<float>(chosen.scale / (std::sqrt(seen.reference_energy) * length));
    const auto own_scale = static_cast<float>(
        length / (std::pow(chosen.scale, 2) * static_cast<double>(sizes().own_length)));
    while (d_rows.size() < signals.size()) {
        d_rows.emplace_back(sizes(), d_length, sizes().spare_lags());
    }
    for (auto& rows : d_rows) {
        rows.set_taper(chosen.tapers);
    }
    d_correlations.rows.resize(signals.size());
    d_own.spectra.resize(sizes().batches);
    for (size_t batch = 0, first = 0; batch < sizes().batches; ++batch, first += batch_samples) {
        transform_reference(reference, batch, chosen.with_own);
        if (chosen.with_own) {
            correlate_with_itself(batch, own_scale);
            const auto [energy, centre] = energy_and_centre(
                &reference[first], std::min(batch_samples, reference.size() - first));
            d_own.shares[batch] = energy / seen.reference_energy;
            d_own.centre_offsets[batch] = centre - static_cast<double>(batch_samples - 1) / 2;
        }
        for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
            long from = static_cast<long>(first) + sizes().first_lag -
                        static_cast<long>(sizes().spare_lags());
            for (auto& spectrum : d_signal) {
                d_forward.of_window(signals[antenna], from, d_scratch[0], spectrum.data());
                from += static_cast<long>(sizes().piece_samples);
            }
            sum_with_signal(&d_reference[1], d_signal, d_rows[antenna].spectrum(batch));
            d_rows[antenna].finish(batch, d_correlations.rows[antenna]);
        }
    }
}

} // namespace gr::otfs_isac::dsp
