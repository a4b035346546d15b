// Blocks whose logic is Python. The compiled shell owns that logic, so it cannot be collected
// while the flowgraph runs, and its exceptions end the run like those of any other block.

#include "bindings.h"
#include "blocks/burst_block.h"
#include "blocks/message_block.h"

#include <boost/thread/thread.hpp>
#include <volk/volk.h>

#include <algorithm>

namespace gr::otfs_isac::bindings {

namespace {

/// Python makes a state for a foreign thread at each call, and maps and unmaps memory for it. This
/// keeps one until the calling thread ends, which then needs Python's lock. So it is only for
/// blocks that take that lock at their end anyway.
void keep_thread_state()
{
    struct keeper {
        PyGILState_STATE before = PyGILState_Ensure();
        PyThreadState* state = PyEval_SaveThread();

        keeper() = default;
        keeper(const keeper&) = delete;
        keeper& operator=(const keeper&) = delete;
        ~keeper()
        {
            if (Py_IsInitialized() != 0) { // or else the state has gone with the interpreter
                PyEval_RestoreThread(state);
                PyGILState_Release(before);
            }
        }
    };
    if (PyGILState_GetThisThreadState() == nullptr) {
        thread_local const keeper kept;
    }
}

/// Arguments of a block stay as they are, but for the function that is called for each message.
template <typename Argument>
Argument for_block(const Argument& argument)
{
    return argument;
}

message_block::handler for_block(const message_block::handler& on_message)
{
    return [on_message](const std::string& port, const pmt::pmt_t& message) {
        keep_thread_state();
        return on_message(port, message);
    };
}

/// An array's values, for a thread that does not hold Python's lock.
template <typename Value>
std::shared_ptr<const Value> borrowed(array<Value> values)
{
    const Value* first = values.data();
    return { first, [owner = values.release()](const Value*) {
                const py::gil_scoped_acquire python;
                owner.dec_ref();
            } };
}

class burst_source : public burst_block
{
public:
    /// Gives a start sample and an array of samples by antennas, or None at the end. An array of
    /// 16-bit integers holds I and Q in turn, and is scaled to a full scale of 1.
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
        const auto [start_sample, given] = next.cast<std::pair<std::uint64_t, py::object>>();
        if (py::isinstance<array<std::int16_t>>(given)) {
            const auto parts = given.cast<array<std::int16_t>>();
            const size_t width = 2 * d_antennas;
            emit_by(0, start_sample, parts.size() / width,
                    [width, from = borrowed(parts)](size_t first, size_t count, void* out) {
                        volk_16i_s32f_convert_32f(static_cast<float*>(out),
                                                  from.get() + first * width, 0x1p15F,
                                                  count * width);
                    });
        } else {
            const auto values = given.cast<sample_array>();
            emit_by(0, start_sample, values.size() / d_antennas,
                    [width = d_antennas, from = borrowed(values)](size_t first, size_t count,
                                                                  void* out) {
                        std::copy_n(from.get() + first * width, count * width,
                                    static_cast<gr_complex*>(out));
                    });
        }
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

/// Takes the maps that the nodes make anyway, and asks for no more: each costs a correlation.
class result_block : public message_block
{
public:
    result_block(const std::string& name, const std::vector<std::string>& inputs,
                 const std::vector<std::string>& outputs, handler on_message,
                 std::function<outbox()> on_end)
        : gr::block(name, io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
          message_block(name, inputs, outputs, std::move(on_message), std::move(on_end))
    {
    }

private:
    bool wants(const pmt::pmt_t& port) override { return !pmt::eq(port, pmt::mp("map")); }

    // A search for a fault of the site takes seconds, and live nodes must not wait for it.
    bool has_room_for_each(const pmt::pmt_t& port) const override
    {
        return !pmt::eq(port, pmt::mp("map"));
    }
};

/// Tags as offset, key and value.
using plain_tags = std::vector<std::tuple<std::uint64_t, std::string, pmt::pmt_t>>;

/// Continuous streams with tags, as a radio gives them: one for each antenna.
class stream_source : public guarded_block
{
public:
    /// Gives at most so many samples by antennas, which may be none, and their tags.
    using reader = std::function<py::object(int)>;

    stream_source(const std::string& name, int antennas, reader next)
        : gr::block(name, io_signature::make(0, 0, 0),
                    io_signature::make(antennas, antennas, sizeof(gr_complex))),
          d_next(std::move(next))
    {
        for (int port = 0; port < antennas; ++port) {
            set_min_output_buffer(port, 1 << 18);
        }
    }

    int general_work(int space, gr_vector_int& /*available*/, gr_vector_const_void_star& /*in*/,
                     gr_vector_void_star& out) override
    {
        int count = 0;
        while (count == 0 && !run_has_failed()) {
            boost::this_thread::interruption_point();
            guarded([&] { count = fill(space, out); });
        }
        return run_has_failed() ? WORK_DONE : count;
    }

private:
    int fill(int space, gr_vector_void_star& out)
    {
        const py::gil_scoped_acquire python;
        const auto [values, tags] = d_next(space).cast<std::pair<sample_array, plain_tags>>();
        const size_t count = values.size() / out.size();
        for (int port = 0; port < static_cast<int>(out.size()); ++port) {
            const gr_complex* from = values.data() + port;
            auto* to = static_cast<gr_complex*>(out[port]);
            if (out.size() == 1) {
                std::copy_n(from, count, to);
            } else {
                for (size_t n = 0; n < count; ++n) {
                    to[n] = from[n * out.size()];
                }
            }
            for (const auto& [offset, key, value] : tags) {
                add_item_tag(port, nitems_written(port) + offset, pmt::mp(key), value);
            }
        }
        return static_cast<int>(count);
    }

    reader d_next;
};

/// Takes one stream with all its tags, and may answer on "async_msgs".
class stream_sink : public guarded_block
{
public:
    using writer = std::function<std::vector<pmt::pmt_t>(sample_array, plain_tags)>;

    stream_sink(const std::string& name, writer on_samples)
        : gr::block(name, antenna_stream(1), io_signature::make(0, 0, 0)),
          d_on_samples(std::move(on_samples))
    {
        message_port_register_out(pmt::mp("async_msgs"));
    }

    int general_work(int /*space*/, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& /*out*/) override
    {
        guarded([&] {
            std::vector<tag_t> tags;
            get_tags_in_window(tags, 0, 0, available[0]);
            plain_tags plain;
            for (const auto& tag : tags) {
                plain.emplace_back(tag.offset - nitems_read(0), pmt::symbol_to_string(tag.key),
                                   tag.value);
            }
            const py::gil_scoped_acquire python;
            for (const auto& message : d_on_samples(
                     sample_array(available[0], static_cast<const gr_complex*>(in[0])), plain)) {
                message_port_pub(pmt::mp("async_msgs"), message);
            }
        });
        consume_each(available[0]);
        return run_has_failed() ? WORK_DONE : 0;
    }

private:
    writer d_on_samples;
};

template <typename Block, typename... Arguments>
block_class<Block> bind_shell(py::module& module, const char* name)
{
    return block_class<Block>(module, name)
        .def(py::init([](const std::string& block_name, const Arguments&... arguments) {
            return gnuradio::make_block_sptr<Block>(block_name, for_block(arguments)...);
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
    bind_shell<result_block, ports, ports, message_block::handler,
               std::function<message_block::outbox()>>(module, "result_block");
    bind_shell<message_pump, ports, ports, message_block::handler, message_pump::reader,
               std::function<message_block::outbox()>>(module, "message_pump");
    bind_shell<message_viewer, std::map<std::string, size_t>>(module, "message_viewer")
        .def("_take", &message_viewer::take);
    bind_shell<stream_source, int, stream_source::reader>(module, "stream_source");
    bind_shell<stream_sink, stream_sink::writer>(module, "stream_sink");
}

} // namespace gr::otfs_isac::bindings
