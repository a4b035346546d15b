// Errors, back-pressure on messages, and the start and end of a block.

#include "guarded_block.h"

#include <gnuradio/block_registry.h>
#include <gnuradio/otfs_isac/block_error.h>

#include <boost/thread/thread.hpp>

#include <algorithm>
#include <thread>
#include <utility>

namespace gr::otfs_isac {

namespace {

// Enough that a subscriber does not run dry while its publishers sleep, and so few that even maps
// and a burst's bits stay within megabytes.
constexpr size_t max_queued_messages = 64;
constexpr std::chrono::microseconds full_queue_pause{ 500 };

// Only this module's publishers wake a waiting block. Other messages and errors are polled for.
constexpr long poll_ms = 50;

/// So that one unlock() gives one warning, and not one from each block.
std::atomic<bool> has_warned_of_unlock{ false };

struct failure_record {
    std::mutex mutex;
    std::exception_ptr uncollected;
    std::atomic<unsigned> count{ 0 };
};

failure_record& failures()
{
    // Never destroyed: an error from Python cannot be freed once the interpreter is gone.
    static auto* record = new failure_record;
    return *record;
}

} // namespace

bool has_block_error()
{
    const std::scoped_lock lock(failures().mutex);
    return static_cast<bool>(failures().uncollected);
}

void rethrow_block_error()
{
    std::exception_ptr error;
    {
        const std::scoped_lock lock(failures().mutex);
        error = std::exchange(failures().uncollected, nullptr);
    }
    if (error) {
        std::rethrow_exception(error);
    }
}

void guarded_block::guarded(const std::function<void()>& action)
{
    try {
        action();
    } catch (const std::exception&) {
        const std::scoped_lock lock(failures().mutex);
        if (!failures().uncollected) {
            failures().uncollected = std::current_exception();
        }
        ++failures().count;
    }
}

bool guarded_block::run_has_failed() const { return failures().count != d_failures_at_start; }

std::vector<guarded_block::subscriber> guarded_block::own_subscribers(const pmt::pmt_t& port)
{
    std::vector<subscriber> found;
    for (auto rest = message_subscribers(port); pmt::is_pair(rest); rest = pmt::cdr(rest)) {
        const auto block = global_block_registry.block_lookup(pmt::caar(rest));
        if (auto own = std::dynamic_pointer_cast<guarded_block>(block)) {
            found.emplace_back(own, pmt::cdar(rest));
        }
    }
    return found;
}

std::vector<guarded_block::subscriber> guarded_block::own_subscribers()
{
    std::vector<subscriber> found;
    const auto ports = message_ports_out();
    for (size_t index = 0; index < pmt::length(ports); ++index) {
        const auto on_port = own_subscribers(pmt::vector_ref(ports, index));
        found.insert(found.end(), on_port.begin(), on_port.end());
    }
    return found;
}

bool guarded_block::has_subscribers(const pmt::pmt_t& port)
{
    return pmt::is_pair(message_subscribers(port));
}

bool guarded_block::is_wanted(const pmt::pmt_t& port)
{
    const auto own = own_subscribers(port);
    const auto declining = std::count_if(own.begin(), own.end(), [](const subscriber& one) {
        return !one.first->wants(one.second);
    });
    return pmt::length(message_subscribers(port)) > static_cast<size_t>(declining);
}

void guarded_block::publish(const pmt::pmt_t& port, const pmt::pmt_t& message)
{
    // Other modules' blocks are not waited for: there is no telling whether they still run.
    const auto subscribers = own_subscribers(port);
    for (const auto& [block, input] : subscribers) {
        // At stop() or lock() the wait ends but does not throw, so a burst's messages stay whole.
        while (block->holds_publishers_back() && !d_ending && !block->has_ended() &&
               block->nmsgs(input) >= block->queue_room(input) &&
               !boost::this_thread::interruption_requested()) {
            std::this_thread::sleep_for(full_queue_pause);
        }
    }
    message_port_pub(port, message);
    for (const auto& one : subscribers) {
        one.first->wake();
    }
}

size_t guarded_block::queue_room(const pmt::pmt_t& port)
{
    if (!has_room_for_each(port)) {
        return max_queued_messages;
    }
    const std::scoped_lock lock(d_publishers_mutex);
    const size_t publishers =
        std::count_if(d_publishers.begin(), d_publishers.end(),
                      [&](const auto& one) { return pmt::eq(one.second, port); });
    return max_queued_messages * std::max<size_t>(publishers, 1);
}

bool guarded_block::has_publishers()
{
    const std::scoped_lock lock(d_publishers_mutex);
    return !d_publishers.empty();
}

bool guarded_block::publishers_have_ended()
{
    const std::scoped_lock lock(d_publishers_mutex);
    return std::all_of(d_publishers.begin(), d_publishers.end(), [](const auto& one) {
        const auto publisher = one.first.lock();
        return !publisher || publisher->has_ended();
    });
}

void guarded_block::wake()
{
    const gr::thread::scoped_lock lock(d_news_mutex);
    d_has_news = true;
    d_news.notify_one();
}

bool guarded_block::wait_for(const pmt::pmt_t& port, const std::function<bool()>& satisfied)
{
    while (!satisfied()) {
        // Read before the queue is, since a publisher ends after its last message.
        const bool no_more_can_come = publishers_have_ended() || run_has_failed();
        if (const auto message = delete_head_nowait(port)) {
            dispatch_msg(port, message);
        } else if (no_more_can_come) {
            return false;
        } else {
            gr::thread::scoped_lock lock(d_news_mutex);
            d_news.timed_wait(lock, boost::posix_time::milliseconds(poll_ms),
                              [this] { return d_has_news; });
            d_has_news = false;
        }
    }
    return true;
}

bool guarded_block::start()
{
    d_ended = false;
    d_ending = false;
    d_failures_at_start = failures().count;
    for (const auto& one : own_subscribers()) {
        const std::scoped_lock lock(one.first->d_publishers_mutex);
        one.first->d_publishers.emplace_back(
            std::dynamic_pointer_cast<guarded_block>(shared_from_this()), one.second);
    }
    const bool is_unlock = d_unlock_detector.is_unlock(*this);
    if (is_unlock && !has_warned_of_unlock.exchange(true)) {
        d_logger->warn("lock() and unlock() made GNU Radio empty its stream buffers: the bursts in "
                       "them are lost, and an untagged stream goes on after a gap");
    }
    if (std::exchange(d_has_started, true)) {
        restart(is_unlock);
    }
    return true;
}

void guarded_block::end()
{
    if (std::exchange(d_ending, true)) {
        return;
    }
    guarded([this] { finish(); });
    d_ended = true;
    // The scheduler's own notice can go out before stop() has brought us here.
    guarded([this] {
        for (const auto& one : own_subscribers()) {
            scheduler::post_end_notice(*one.first);
            one.first->wake();
        }
    });
}

bool guarded_block::stop()
{
    has_warned_of_unlock = false;
    end();
    return true;
}

} // namespace gr::otfs_isac
