// Blocks whose logic is Python. The compiled shell owns that logic, so it cannot be collected
// while the flowgraph runs, and its exceptions end the run like those of any other block.

#include "bindings.h"
#include "blocks/burst_block.h"
#include "blocks/message_block.h"

#include <cstring>

namespace gr::otfs_isac::bindings {

namespace {

class burst_source : public burst_block
{
public:
    /// Gives a start sample and an array of samples by antennas, or None at the end.
    using reader = std::function<py::object()>;

    burst_source(const std::string& name, int antennas, reader next)
        : gr::block(name, io_signature::make(0, 0, 0), antenna_stream(antennas)),
          d_antennas(antennas),
          d_next(std::move(next))
    {
    }

private:
    bool emit_next()
    {
        const py::gil_scoped_acquire python;
        const auto next = d_next();
        if (next.is_none()) {
            return false;
        }
        const auto [start_sample, values] = next.cast<std::pair<std::uint64_t, sample_array>>();
        auto& out = emit(0, start_sample, values.size() / d_antennas);
        std::memcpy(out.bytes.data(), values.data(), out.bytes.size());
        return true;
    }

    void process() override
    {
        if (!emit_next()) {
            end();
        }
    }

    size_t d_antennas;
    reader d_next;
};

class burst_sink : public burst_block
{
public:
    using writer = std::function<void(std::uint64_t, sample_array)>;

    burst_sink(const std::string& name, int antennas, writer on_burst, std::function<void()> on_end)
        : gr::block(name, antenna_stream(antennas), io_signature::make(0, 0, 0)),
          d_antennas(antennas),
          d_on_burst(std::move(on_burst)),
          d_on_end(std::move(on_end))
    {
    }

private:
    void process() override
    {
        auto& arrived = *input(0);
        const py::gil_scoped_acquire python;
        d_on_burst(arrived.start_sample,
                   sample_array({ arrived.items, d_antennas }, arrived.as<gr_complex>()));
        release(0);
    }

    void finish() override { d_on_end(); }

    size_t d_antennas;
    writer d_on_burst;
    std::function<void()> d_on_end;
};

template <typename Block, typename... Arguments>
void bind_shell(py::module& module, const char* name)
{
    py::class_<Block, gr::block, gr::basic_block, std::shared_ptr<Block>>(module, name)
        .def(py::init([](const std::string& block_name, const Arguments&... arguments) {
            return gnuradio::make_block_sptr<Block>(block_name, arguments...);
        }));
}

} // namespace

void bind_shells(py::module& module)
{
    using ports = std::vector<std::string>;
    bind_shell<burst_source, int, burst_source::reader>(module, "burst_source");
    bind_shell<burst_sink, int, burst_sink::writer, std::function<void()>>(module, "burst_sink");
    bind_shell<message_block, ports, ports, message_block::handler,
               std::function<message_block::outbox()>>(module, "message_block");
    bind_shell<message_source, ports, message_source::reader>(module, "message_source");
}

} // namespace gr::otfs_isac::bindings
