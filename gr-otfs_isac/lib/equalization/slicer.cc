// Rounds each axis to the nearest QAM level, and measures the distances.

#include "slicer.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::otfs_isac::dsp {

namespace {

// All over the distance from a level to its boundary. An error passes five of its standard
// deviations in one bit of three million.
constexpr double max_clear_deviation = 0.2;
constexpr float max_sure_error = 0.9F;
constexpr float max_sure_error_in_fades = 0.5F;

// The same for one cell over the frames. Above the first a residue is looked for. One that changes
// smoothly and reaches a boundary leaves more than the second, though no single error need be
// large.
constexpr double residue_deviation = 0.3;
constexpr double harmful_deviation = 0.35;

// With fewer, a cell's mean over the frames says more of their data than of the pilot's residue.
constexpr size_t min_averaged_frames = 8;

inline float nearest_level(float value, float half_spacing, float top)
{
    const auto index = static_cast<int>(std::min(std::abs(value) * (0.5F / half_spacing), top));
    return std::copysign(half_spacing * static_cast<float>(2 * index + 1), value);
}

/// Returns the sum of the squared distances, and the number of them that exceed `limit`.
MULTIVERSIONED
std::pair<float, float> slice(const float* values, float* levels, float half_spacing, float top,
                              float limit, size_t count)
{
    float sum = 0;
    float outliers = 0;
#pragma omp simd reduction(+ : sum, outliers)
    for (size_t n = 0; n < count; ++n) {
        levels[n] = nearest_level(values[n], half_spacing, top);
        const float error = values[n] - levels[n];
        sum += error * error;
        outliers += std::abs(error) > limit ? 1.0F : 0.0F;
    }
    return { sum, outliers };
}

MULTIVERSIONED
void add_squared_errors(float* sums, const float* values, float half_spacing, float top,
                        size_t count)
{
#pragma omp simd
    for (size_t n = 0; n < count; ++n) {
        const float error = values[n] - nearest_level(values[n], half_spacing, top);
        sums[n] += error * error;
    }
}

} // namespace

slicer::slicer(const waveform& shape, const frame_layout& layout)
    : d_layout(layout),
      d_half_spacing(std::sqrt(1.5F / static_cast<float>(shape.qam - 1))),
      d_top(std::round(std::sqrt(static_cast<float>(shape.qam))) / 2 - 1),
      d_delay_bins(shape.delay_bins),
      d_frames(shape.frames_per_burst),
      d_tone_cells(fast_length(8 * d_frames)),
      d_tone_transform(d_tone_cells, direction::forward)
{
    if (shape.pilot == pilot_kind::impulse && !shape.pilot_guard) {
        d_pilot_cell = shape.pilot_cell[1] * d_delay_bins + shape.pilot_cell[0];
        d_pilot_residue_amplitude = 2 * d_half_spacing * shape.pilot_power / shape.frames_per_burst;
    }
}

slicer::verdict slicer::decide(const sample* grid, sample* decided, bool has_deep_fades) const
{
    const size_t cells = d_layout.pilot().size();
    const auto& guard_cells = d_layout.guard_cells();
    samples filled;
    if (!guard_cells.empty()) {
        filled.assign(grid, grid + cells);
        for (const auto cell : guard_cells) {
            filled[cell] = { d_half_spacing, d_half_spacing };
        }
        grid = filled.data();
    }
    const auto [sum, outliers] = slice(
        parts(grid), parts(decided), d_half_spacing, d_top,
        (has_deep_fades ? max_sure_error_in_fades : max_sure_error) * d_half_spacing, 2 * cells);
    for (const auto cell : guard_cells) {
        decided[cell] = 0;
    }
    const double scatter = sum / static_cast<double>(d_layout.data_symbols());
    const bool is_clear = std::sqrt(scatter / 2) < max_clear_deviation * d_half_spacing;
    const bool is_sure = is_clear && outliers == 0;
    return { scatter, has_deep_fades ? is_sure : is_clear, is_sure };
}

/// Among the real and imaginary parts of a Doppler bin's cells, from that cell on, those that lie
/// further from their decisions over the frames than this RMS deviation.
std::vector<size_t> slicer::scattered_axes(const samples& grids, size_t first_cell,
                                           double deviation) const
{
    std::vector<float> squares(2 * d_delay_bins);
    for (size_t at = first_cell; at < grids.size(); at += d_layout.pilot().size()) {
        add_squared_errors(squares.data(), parts(&grids[at]), d_half_spacing, d_top,
                           squares.size());
    }
    const double limit = std::pow(deviation * d_half_spacing, 2) * static_cast<double>(d_frames);
    std::vector<size_t> axes;
    for (size_t axis = 0; axis < squares.size(); ++axis) {
        if (squares[axis] >= limit) {
            axes.push_back(axis);
        }
    }
    return axes;
}

/// One axis of one cell has the same offset in each frame. The decisions may have gone wrong with
/// it, so the search for it starts from the plain mean, in which random data nearly cancels.
/// It is removed if that leaves at most the given deviation.
void slicer::remove_static_residue(float* values, double max_deviation) const
{
    const size_t stride = 2 * d_layout.pilot().size();
    const auto count = static_cast<float>(d_frames);
    const auto errors_about = [&](float offset) {
        float sum = 0;
        float squares = 0;
        for (size_t frame = 0; frame < d_frames; ++frame) {
            const float value = values[frame * stride] - offset;
            const float error = value - nearest_level(value, d_half_spacing, d_top);
            sum += error;
            squares += error * error;
        }
        return std::pair(sum / count, squares / count);
    };
    const float before = errors_about(0).second;
    float offset = 0;
    for (size_t frame = 0; frame < d_frames; ++frame) {
        offset += values[frame * stride] / count;
    }
    for (int pass = 0; pass < 3; ++pass) {
        offset += errors_about(offset).first;
    }
    // The penalty breaks the tie with an offset that is wrong by a whole level.
    const float after = errors_about(offset).second;
    if (after + offset * offset / count < before &&
        std::sqrt(after) < max_deviation * d_half_spacing) {
        for (size_t frame = 0; frame < d_frames; ++frame) {
            values[frame * stride] -= offset;
        }
    }
}

/// A moving echo's residue in a cell is a tone over the frames, beside any static one. The residue
/// and the decisions are found in turn, and the residue is removed only if that makes them clear.
void slicer::remove_rotating_residue(sample* values) const
{
    const size_t stride = d_layout.pilot().size();
    const auto nearest = [&](sample value) {
        return sample(nearest_level(value.real(), d_half_spacing, d_top),
                      nearest_level(value.imag(), d_half_spacing, d_top));
    };
    const auto is_weaker = [](sample one, sample other) {
        return std::norm(one) < std::norm(other);
    };
    const auto count = static_cast<float>(d_frames);
    // Returns the mean.
    const auto centre = [&](samples& series) {
        const auto end = series.begin() + static_cast<long>(d_frames);
        const sample mean = std::reduce(series.begin(), end) / count;
        std::for_each(series.begin(), end, [&](sample& value) { value -= mean; });
        return mean;
    };
    samples residue(d_frames);
    samples tone(d_frames);
    samples undecided(d_tone_cells);
    samples spectrum(d_tone_cells);
    // The first decisions follow a strong tone, and would hide it if they counted in full.
    for (const float trust : { 0.5F, 1.0F, 1.0F }) {
        for (size_t frame = 0; frame < d_frames; ++frame) {
            const sample value = values[frame * stride];
            undecided[frame] = value - trust * nearest(value - residue[frame]);
        }
        const sample offset = centre(undecided);
        d_tone_transform(undecided.data(), spectrum.data());
        const auto peak = std::max_element(spectrum.begin() + 1, spectrum.end(), is_weaker);
        const sample rotation(phasor(static_cast<double>(peak - spectrum.begin()) /
                                     static_cast<double>(d_tone_cells)));
        for (size_t frame = 0; frame < d_frames; ++frame) {
            tone[frame] = frame == 0 ? 1 : tone[frame - 1] * rotation;
        }
        centre(tone);
        const sample amplitude = *peak / static_cast<float>(energy(tone.data(), d_frames));
        float squares = 0;
        for (size_t frame = 0; frame < d_frames; ++frame) {
            residue[frame] = offset + amplitude * tone[frame];
            const sample cleaned = values[frame * stride] - residue[frame];
            squares += std::norm(cleaned - nearest(cleaned));
        }
        if (std::sqrt(squares / (2 * count)) < max_clear_deviation * d_half_spacing) {
            for (size_t frame = 0; frame < d_frames; ++frame) {
                values[frame * stride] -= residue[frame];
            }
            return;
        }
    }
}

slicer::residue_removal slicer::remove_pilot_residue(samples& grids, const samples& decided) const
{
    const size_t cells = d_layout.pilot().size();
    if (!d_pilot_cell || d_frames < min_averaged_frames) {
        return { false, !d_pilot_cell };
    }
    // An error of a frame's gain, as from a frequency offset, falls in the pilot's own cell.
    const sample pilot = d_layout.pilot()[*d_pilot_cell] / d_layout.data_amplitude();
    for (size_t at = 0; at < grids.size(); at += cells) {
        const auto gain = dot(&decided[at], &grids[at], cells) / energy(&decided[at], cells);
        grids[at + *d_pilot_cell] -= sample(gain - 1.0) * pilot;
    }
    // Static echoes stay in the pilot's Doppler bin, and moving ones in or beside it.
    const size_t pilot_row = *d_pilot_cell / d_delay_bins * d_delay_bins;
    for (const size_t axis : scattered_axes(grids, pilot_row, residue_deviation)) {
        remove_static_residue(parts(&grids[pilot_row]) + axis, residue_deviation);
    }
    bool is_complete = true;
    for (const size_t unwrapped :
         { pilot_row + cells - d_delay_bins, pilot_row, pilot_row + d_delay_bins }) {
        const size_t row = unwrapped % cells;
        const auto axes = scattered_axes(grids, row, residue_deviation);
        for (size_t index = 0; index < axes.size(); ++index) {
            if (index == 0 || axes[index] / 2 != axes[index - 1] / 2) {
                remove_rotating_residue(&grids[row + axes[index] / 2]);
            }
        }
        is_complete =
            is_complete && (axes.empty() || scattered_axes(grids, row, harmful_deviation).empty());
    }
    if (!is_complete) {
        // Another round must follow. A part of the residue less still gives it a better reference.
        for (const size_t axis : scattered_axes(grids, pilot_row, residue_deviation)) {
            remove_static_residue(parts(&grids[pilot_row]) + axis, HUGE_VAL);
        }
    }
    return { true, is_complete };
}

} // namespace gr::otfs_isac::dsp
