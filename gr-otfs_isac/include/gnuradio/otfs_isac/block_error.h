/// \file
/// How an error in a block reaches the program that runs the flowgraph.

#pragma once

namespace gr::otfs_isac {

/// Whether a block has failed and its error has not been collected yet.
///
/// GNU Radio only logs what a block throws. A block of this module keeps its error instead, and
/// all of the module's running blocks end, so that top_block::wait() returns.
bool has_block_error();

/// Throws the first uncollected error, if there is one, and forgets it.
void rethrow_block_error();

} // namespace gr::otfs_isac
