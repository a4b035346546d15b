// Fragments arrive in order and are never sent again. So a new sequence number ends the packet that
// was being gathered, and its step counts the packets lost.

#include "reassembler.h"

#include <utility>

namespace gr::otfs_isac::link {

delivery reassembler::add(const std::vector<std::optional<fragment>>& frames)
{
    delivery result;
    for (const auto& part : frames) {
        if (!part) {
            ++result.failed_frames;
            continue;
        }
        if (part->sequence != d_next) {
            // A step back is a sender that started anew.
            const auto skipped =
                static_cast<std::int32_t>(part->sequence - d_next.value_or(part->sequence));
            result.lost_packets += std::max(skipped, 0);
            d_next = part->sequence;
            d_gathered.clear();
        }
        if (part->packet_bytes == 0 || part->offset != d_gathered.size()) {
            continue;
        }
        d_gathered.insert(d_gathered.end(), part->bytes.begin(), part->bytes.end());
        if (d_gathered.size() == part->packet_bytes) {
            result.packets.push_back({ (*d_next)++, std::exchange(d_gathered, {}) });
        }
    }
    return result;
}

} // namespace gr::otfs_isac::link
