#include <gnuradio/blocks/vector_sink.h>
#include <gnuradio/blocks/vector_source.h>
#include <gnuradio/otfs_isac/deframer.h>
#include <gnuradio/otfs_isac/framer.h>
#include <gnuradio/top_block.h>

int main()
{
    const gr::otfs_isac::waveform shape;
    std::vector<std::uint8_t> bits(2 * shape.burst_cells());
    bits[5] = 1;
    const auto framer = gr::otfs_isac::framer::make(shape);
    const auto deframer = gr::otfs_isac::deframer::make(shape);
    const auto sink = gr::blocks::vector_sink_b::make();
    const auto flowgraph = gr::make_top_block("loopback");
    flowgraph->connect(gr::blocks::vector_source_b::make(bits), 0, framer, 0);
    flowgraph->connect(framer, 0, deframer, 0);
    flowgraph->connect(deframer, 0, sink, 0);
    flowgraph->run();
    return sink->data() == bits ? 0 : 1;
}
