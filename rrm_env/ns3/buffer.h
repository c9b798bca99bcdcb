// One user's downlink packets. They wait here, above PDCP, until they are granted. So a packet can be dropped
// at its deadline without a change to ns-3's RLC, which holds only the rest of a packet that is partly sent.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <functional>

namespace rrm
{

const int RLC_HEADER_BYTES = 2;
const int RLC_LONGEST_SEGMENT = 2047; // that can be followed by another one in the same block
const int FULL_BUFFER_PACKET_BYTES = 1500;

struct QueuedPacket
{
    int32_t frame; // of its arrival; -1 in a full buffer
    int32_t index; // among the packets of that frame
    int32_t bytes; // with its PDCP header
};

class Buffer
{
  public:
    bool isFull = false;
    int framesToSend = 0; // 0 if there is no deadline

    void Add(int frame, int packets, int bytes)
    {
        for (int index = 0; index < packets; index++)
        {
            m_packets.push_back({frame, index, bytes});
        }
        m_bytes += int64_t(packets) * bytes;
    }

    // Drop the packets that could no longer arrive in time. One that is partly sent must be finished.
    void Expire(int frame)
    {
        while (framesToSend > 0 && !m_packets.empty() && frame - m_packets.front().frame >= framesToSend)
        {
            m_bytes -= m_packets.front().bytes;
            m_packets.pop_front();
        }
    }

    int64_t Bytes() const
    {
        return m_bytes + m_inRlc;
    }

    int Packets() const
    {
        return m_packets.size() + (m_inRlc > 0);
    }

    int BytesInRlc() const
    {
        return m_inRlc;
    }

    // The age in frames of the oldest packet that can still arrive in time
    int Delay(int frame) const
    {
        return frame - OldestFrame(frame);
    }

    // What is left of the packets of that age, and of any that are older
    int64_t HeadBytes(int frame) const
    {
        int64_t bytes = m_inRlc;
        int oldest = OldestFrame(frame);
        for (auto packet = m_packets.begin(); packet != m_packets.end() && packet->frame == oldest; ++packet)
        {
            bytes += packet->bytes;
        }
        return bytes;
    }

    // Hand over the packets that RLC will put into a block of this size, and return the bytes that it will
    // carry. `toPdcp` is also told how many bytes RLC should hold once it has the packet.
    int Fill(int blockBytes, const std::function<void(const QueuedPacket&, int)>& toPdcp)
    {
        int room = blockBytes - RLC_HEADER_BYTES;
        int carried = 0;
        for (int segment = 1; room > 0 && HasData(); segment++)
        {
            if (m_inRlc == 0)
            {
                QueuedPacket packet = Next();
                m_inRlc = packet.bytes;
                m_frameInRlc = packet.frame;
                toPdcp(packet, carried + packet.bytes);
            }
            int bytes = std::min(m_inRlc, room);
            bool isLast = m_inRlc > RLC_LONGEST_SEGMENT || room - bytes <= 2;
            m_inRlc -= bytes;
            carried += bytes;
            room = isLast ? 0 : room - bytes - (segment % 2 ? 2 : 1); // each length field has 12 bits
        }
        return carried;
    }

  private:
    bool HasData() const
    {
        return isFull || Bytes() > 0;
    }

    QueuedPacket Next()
    {
        if (isFull)
        {
            return {-1, 0, FULL_BUFFER_PACKET_BYTES};
        }
        QueuedPacket packet = m_packets.front();
        m_packets.pop_front();
        m_bytes -= packet.bytes;
        return packet;
    }

    int OldestFrame(int frame) const
    {
        if (!isFull && m_inRlc > 0 && (framesToSend == 0 || frame - m_frameInRlc < framesToSend))
        {
            return m_frameInRlc;
        }
        return m_packets.empty() ? frame : m_packets.front().frame;
    }

    std::deque<QueuedPacket> m_packets;
    int64_t m_bytes = 0;
    int m_inRlc = 0;
    int m_frameInRlc = 0;
};

} // namespace rrm
