/// \file
/// The block that takes bits from delay-Doppler grids.

#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs_isac/waveform.h>

namespace gr::otfs_isac {

/// Removes the pilot from delay-Doppler grids and makes hard QAM decisions. It does not equalize.
///
/// \par Input
/// Complex grid cells, delay index fastest, as tagged bursts or as a plain stream.
/// \par Outputs
/// - 0: bits, one per byte.
/// - 1, optional: the data symbols, at unit mean power.
/// \par Tags
/// Each output burst begins with `burst_start` and `burst_len`.
class deframer : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<deframer>;

    /// \param shape the waveform
    static sptr make(const waveform& shape);
};

} // namespace gr::otfs_isac
