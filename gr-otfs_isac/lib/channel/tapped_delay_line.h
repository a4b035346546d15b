// The channel of path_operator for many paths, at a cost that hardly grows with their number.
//
// All paths' interpolation taps add up to one filter, which changes slowly with their Doppler
// shifts. The signal is cut into overlapping segments. In each, the filter is frozen at a few
// Chebyshev nodes in time and applied by FFT, and a polynomial through those outputs gives the
// samples in between.

#pragma once

#include "path_operator.h"

namespace gr::otfs_isac::dsp {

/// Does what `signal.set_paths(echoes)` and `signal.add_echoes(1, sums, migration)` would. Returns
/// false, having done nothing, where those would be quicker, or where the operator's window and
/// delays lack a few samples to spare.
bool add_echoes_by_tapped_line(const path_operator& signal, const std::vector<echo>& echoes,
                               range_migration migration, antenna_samples& sums);

} // namespace gr::otfs_isac::dsp
