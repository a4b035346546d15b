// Rounds each axis to the nearest QAM level, and measures the distances.

#include "slicer.h"

#include "core/multiversioned.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// All over the distance from a level to its boundary. An error passes five of its standard
// deviations in one bit of three million.
constexpr double max_clear_deviation = 0.2;
constexpr float max_sure_error = 0.9F;
constexpr float max_sure_error_in_fades = 0.5F;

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

} // namespace

slicer::slicer(const waveform& shape, const frame_layout& layout)
    : d_layout(layout),
      d_half_spacing(std::sqrt(1.5F / static_cast<float>(shape.qam - 1))),
      d_top(std::round(std::sqrt(static_cast<float>(shape.qam))) / 2 - 1),
      d_delay_bins(shape.delay_bins),
      d_frames(shape.frames_per_burst)
{
    if (shape.pilot == pilot_kind::impulse && !shape.pilot_guard) {
        d_pilot_cell = shape.pilot_cell[1] * d_delay_bins + shape.pilot_cell[0];
        d_pilot_residue_amplitude = 2 * d_half_spacing * shape.pilot_power / shape.frames_per_burst;
    }
}

bool slicer::sees_pilot_residue() const { return !d_pilot_cell || d_frames >= min_averaged_frames; }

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

/// One axis of one cell has the same offset in each frame. The decisions may have gone wrong with
/// it, so the search for it starts from the plain mean, in which random data nearly cancels.
void slicer::remove_static_residue(float* values) const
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
    if (std::sqrt(before) < 1.5 * max_clear_deviation * d_half_spacing) {
        return;
    }
    float offset = 0;
    for (size_t frame = 0; frame < d_frames; ++frame) {
        offset += values[frame * stride] / count;
    }
    for (int pass = 0; pass < 3; ++pass) {
        offset += errors_about(offset).first;
    }
    // The penalty breaks the tie with an offset that is wrong by a whole level.
    if (errors_about(offset).second + offset * offset / count < before) {
        for (size_t frame = 0; frame < d_frames; ++frame) {
            values[frame * stride] -= offset;
        }
    }
}

bool slicer::remove_pilot_residue(samples& grids, const samples& decided) const
{
    const size_t cells = d_layout.pilot().size();
    if (!d_pilot_cell || d_frames < min_averaged_frames) {
        return false;
    }
    // An error of a frame's gain, as from a frequency offset, falls in the pilot's own cell.
    const sample pilot = d_layout.pilot()[*d_pilot_cell] / d_layout.data_amplitude();
    for (size_t at = 0; at < grids.size(); at += cells) {
        const auto gain = dot(&decided[at], &grids[at], cells) / energy(&decided[at], cells);
        grids[at + *d_pilot_cell] -= sample(gain - 1.0) * pilot;
    }
    // Static echoes stay in the pilot's Doppler bin.
    float* row = parts(&grids[*d_pilot_cell / d_delay_bins * d_delay_bins]);
    for (size_t axis = 0; axis < 2 * d_delay_bins; ++axis) {
        remove_static_residue(row + axis);
    }
    return true;
}

} // namespace gr::otfs_isac::dsp
