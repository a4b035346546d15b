// Hard decisions on a frame's grid, and the test of whether they are sure.

#pragma once

#include "core/fft.h"
#include "modem/frame_layout.h"

namespace gr::otfs_isac::dsp {

class slicer
{
public:
    /// How far a frame's symbols lie from their decisions.
    struct verdict {
        double scatter = 0;    ///< the mean squared distance
        bool is_clear = false; ///< Gaussian errors of that size would change no decision
        bool is_sure = false;  ///< nor does any single symbol come near a decision's boundary
    };

    /// `layout` must outlive this.
    slicer(const waveform& shape, const frame_layout& layout);

    /// Writes the nearest QAM symbols to `decided`, and zeros in the guard cells.
    /// In deep fades a run of wrong symbols moves its ends by less, so the test is stricter there.
    verdict decide(const sample* grid, sample* decided, bool has_deep_fades) const;

    struct residue_removal {
        bool has_changed = false;
        bool is_complete = false; ///< no cell is left whose decisions the pilot may have changed
    };

    /// The impulse pilot is some 30 times as large as a data symbol, so what a rough channel leaves
    /// of its echoes can change the decisions in single cells. This removes that residue from a
    /// burst's grids, given the decisions of frames that are all clear.
    residue_removal remove_pilot_residue(samples& grids, const samples& decided) const;

    /// What one wrong decision in a cell of the pilot's echoes leaves there, once the paths have
    /// been fitted to the decisions. Zero unless the pilot is an impulse among data.
    double pilot_residue_amplitude() const { return d_pilot_residue_amplitude; }

private:
    std::vector<size_t> scattered_axes(const samples& grids, size_t first_cell,
                                       double deviation) const;
    void remove_static_residue(float* values, double max_deviation) const;
    void remove_rotating_residue(sample* values) const;

    const frame_layout& d_layout;
    float d_half_spacing;
    float d_top; ///< the number of levels above zero, less one
    size_t d_delay_bins;
    size_t d_frames;
    size_t d_tone_cells; ///< of a spectrum over the frames
    fft d_tone_transform;
    double d_pilot_residue_amplitude = 0;
    std::optional<size_t> d_pilot_cell; ///< of an impulse among data
};

} // namespace gr::otfs_isac::dsp
