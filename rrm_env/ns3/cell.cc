// One LTE cell in ns-3, driven frame by frame from Python over standard input and output.
//
// It uses only ns-3's public interface. There is no IP network and no socket: packets enter at the base
// station's RRC and leave at the user's NAS. All values on the pipes are doubles. K users, N subchannels.
//
//   once, in:    for each user: is full, frames to send, guaranteed bit/s; then the (K, N) SNRs of frame 0
//   each frame   out: the number of packets received in the last frame; for each: user, frame, index, bytes
//                     for each user: first transmissions, their failures; the last frame's N owners
//                in:  for each user: packets that arrive, their size in bytes
//                out: N free flags; for each user: queue, delay, head, in flight, ready, ACKs, NACKs, N CQIs
//                in:  N owners, -1 for none; each user's CQI for its block; the next frame's (K, N) SNRs

#include "buffer.h"
#include "scheduler.h"

#include <ns3/core-module.h>
#include <ns3/cqa-ff-mac-scheduler.h>
#include <ns3/eps-bearer-tag.h>
#include <ns3/epc-ue-nas.h>
#include <ns3/lte-amc.h>
#include <ns3/lte-enb-net-device.h>
#include <ns3/lte-enb-rrc.h>
#include <ns3/lte-helper.h>
#include <ns3/lte-ue-net-device.h>
#include <ns3/lte-ue-phy.h>
#include <ns3/lte-ue-rrc.h>
#include <ns3/mobility-helper.h>
#include <ns3/pf-ff-mac-scheduler.h>
#include <ns3/pss-ff-mac-scheduler.h>
#include <ns3/rr-ff-mac-scheduler.h>
#include <ns3/spectrum-channel.h>
#include <ns3/spectrum-propagation-loss-model.h>

#include <cstdio>
#include <cstring>
#include <thread>
#include <unistd.h>

using namespace ns3;

namespace rrm
{

using Values = std::vector<double>;

const double POWER_DBM = 30, PATH_LOSS_DB = 90, NOISE_DBM_PER_HZ = -174, NOISE_FIGURE_DB = 9;
const int PDCP_HEADER_BYTES = 2;
const int FRAMES_TO_SETTLE = 20; // from the last user's connection until the episode, on the SNRs of frame 0
const int MOST_FRAMES_TO_CONNECT = 5000;
const uint32_t FULL_BUFFER_BYTES = 1000000;

// Reads from Python. The episode is over when Python closes the pipe.
Values
Read(size_t count)
{
    Values values(count);
    if (fread(values.data(), sizeof(double), count, stdin) != count)
    {
        _exit(0);
    }
    return values;
}

void
Write(const Values& values)
{
    if (fwrite(values.data(), sizeof(double), values.size(), stdout) != values.size() || fflush(stdout))
    {
        _exit(0);
    }
}

// Ends this process when its parent has gone, even if the simulation hangs.
void
FollowParent(pid_t parent)
{
    std::thread([parent] {
        while (getppid() == parent)
        {
            usleep(100000);
        }
        _exit(0);
    }).detach();
}

// Gives each user the SNRs that Python sent. Until there are any, it leaves the strong signal alone.
class Channel : public SpectrumPropagationLossModel
{
  public:
    Values snr;
    std::map<const MobilityModel*, int> userAt;
    int groupSize = 1;
    int subchannels = 1;
    double plainSnr = 1; // that a user has without this model

  private:
    Ptr<SpectrumValue> DoCalcRxPowerSpectralDensity(Ptr<const SpectrumSignalParameters> signal,
                                                    Ptr<const MobilityModel>,
                                                    Ptr<const MobilityModel> receiver) const override
    {
        Ptr<SpectrumValue> psd = Copy<SpectrumValue>(signal->psd);
        size_t first = userAt.at(PeekPointer(receiver)) * subchannels;
        for (int block = 0; !snr.empty() && block < int(psd->GetValuesN()); block++)
        {
            int subchannel = std::min(block / groupSize, subchannels - 1);
            (*psd)[block] *= std::max(snr[first + subchannel], 1e-9) / plainSnr;
        }
        return psd;
    }
};

struct Options
{
    int users = 1;
    int resourceBlocks = 50;
    int groupSize = 3;
    bool errors = true;
    bool wideband = false;
    int reorderingMs = 25;
    std::string scheduler; // one of ns-3's, or empty for Python
};

class Cell : public Listener
{
  public:
    explicit Cell(const Options& options)
        : m_options(options),
          m_subchannels(options.resourceBlocks / options.groupSize),
          m_users(options.users),
          m_owners(m_subchannels, -1)
    {
        Listener::instance = this;
        Values profiles = Read(3 * m_users.size());
        m_firstSnr = Read(m_users.size() * m_subchannels);
        for (size_t k = 0; k < m_users.size(); k++)
        {
            m_users[k].buffer.isFull = profiles[3 * k];
            m_users[k].buffer.framesToSend = profiles[3 * k + 1];
            m_users[k].guaranteedBps = profiles[3 * k + 2];
            m_users[k].cqi.assign(m_subchannels, 0);
        }
        Build();
    }

  private:
    struct User
    {
        Ptr<LteUeNetDevice> device;
        uint16_t rnti = 0; // RNTIs follow random access, and not the order of the users
        double guaranteedBps = 0;
        Buffer buffer;
        Harq harq;
        Values cqi;
        int reportedRlcBytes = 0;
        int firstTransmissions = 0;
        int firstFailures = 0;
    };

    static TypeId SchedulerType(const std::string& name)
    {
        return name == "pf"    ? Tap<PfFfMacScheduler>::GetTypeId()
               : name == "pss" ? Tap<PssFfMacScheduler>::GetTypeId()
               : name == "cqa" ? Tap<CqaFfMacScheduler>::GetTypeId()
                               : Tap<RrFfMacScheduler>::GetTypeId();
    }

    void Build()
    {
        Config::SetDefault("ns3::LteEnbPhy::TxPower", DoubleValue(POWER_DBM));
        Config::SetDefault("ns3::LteUePhy::NoiseFigure", DoubleValue(NOISE_FIGURE_DB));
        Config::SetDefault("ns3::LteUePhy::EnableUplinkPowerControl", BooleanValue(false));
        Config::SetDefault("ns3::LteUePhy::EnableRlfDetection", BooleanValue(false));
        Config::SetDefault("ns3::LteSpectrumPhy::CtrlErrorModelEnabled", BooleanValue(false));
        Config::SetDefault("ns3::LteSpectrumPhy::DataErrorModelEnabled", BooleanValue(m_options.errors));
        Config::SetDefault("ns3::LteEnbRrc::EpsBearerToRlcMapping", StringValue("RlcUmAlways"));
        Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(320)); // it limits the users
        Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(1 << 30));
        Config::SetDefault("ns3::LteRlcUm::ReorderingTimer", TimeValue(MilliSeconds(m_options.reorderingMs)));

        m_lte = CreateObject<LteHelper>();
        // ns-3 ignores a second spectrum model in silence, so the path loss must be a scalar one.
        m_lte->SetAttribute("PathlossModel", StringValue("ns3::MatrixPropagationLossModel"));
        m_lte->SetPathlossModelAttribute("DefaultLoss", DoubleValue(PATH_LOSS_DB));
        m_lte->SetSchedulerType(SchedulerType(m_options.scheduler).GetName());
        m_lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(m_options.resourceBlocks));
        m_lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(100)); // for quick random access

        NodeContainer station(1), nodes(m_users.size());
        MobilityHelper().Install(NodeContainer(station, nodes));
        Ptr<NetDevice> stationDevice = m_lte->InstallEnbDevice(station).Get(0);
        m_rrc = DynamicCast<LteEnbNetDevice>(stationDevice)->GetRrc();
        NetDeviceContainer devices = m_lte->InstallUeDevice(nodes);

        m_channel = CreateObject<Channel>();
        m_channel->groupSize = m_options.groupSize;
        m_channel->subchannels = m_subchannels;
        double snrPerHzDb = POWER_DBM - PATH_LOSS_DB - NOISE_DBM_PER_HZ - NOISE_FIGURE_DB;
        m_channel->plainSnr = std::pow(10, snrPerHzDb / 10) / (m_options.resourceBlocks * 180e3);
        m_lte->GetDownlinkSpectrumChannel()->AddSpectrumPropagationLossModel(m_channel);

        m_lte->Attach(devices, stationDevice);
        for (int k = 0; k < int(m_users.size()); k++)
        {
            User& user = m_users[k];
            user.device = DynamicCast<LteUeNetDevice>(devices.Get(k));
            m_channel->userAt[PeekPointer(nodes.Get(k)->GetObject<MobilityModel>())] = k;
            user.device->GetRrc()->SetUseRlcSm(false);
            user.device->GetNas()->SetForwardUpCallback(MakeBoundCallback(&Cell::OnPacket, this, k));
            user.device->GetPhy()->GetDlSpectrumPhy()->TraceConnectWithoutContext(
                "DlPhyReception",
                MakeBoundCallback(&Cell::OnBlock, &user));
            m_lte->ActivateDataRadioBearer(user.device, BearerOf(user));
        }
    }

    // A user with a deadline has a bearer with a guaranteed bit rate (GBR), which PSS and CQA read.
    static EpsBearer BearerOf(const User& user)
    {
        GbrQosInformation rates;
        rates.gbrDl = rates.mbrDl = user.guaranteedBps;
        bool isRealTime = user.buffer.framesToSend > 0;
        return EpsBearer(isRealTime ? EpsBearer::GBR_CONV_VIDEO : EpsBearer::NGBR_VIDEO_TCP_DEFAULT, rates);
    }

    static void OnPacket(Cell* cell, int k, Ptr<Packet> packet)
    {
        int32_t name[2];
        packet->CopyData(reinterpret_cast<uint8_t*>(name), sizeof(name));
        double bytes = packet->GetSize() + PDCP_HEADER_BYTES;
        cell->m_received.insert(cell->m_received.end(), {double(k), double(name[0]), double(name[1]), bytes});
    }

    static void OnBlock(User* user, PhyReceptionStatParameters block)
    {
        user->firstTransmissions += block.m_rv == 0;
        user->firstFailures += block.m_rv == 0 && !block.m_correctness;
    }

    void OnCqi(const CqiListElement_s& report) override
    {
        User* user = UserOf(report.m_rnti);
        if (user && m_options.wideband && report.m_cqiType == CqiListElement_s::P10)
        {
            user->cqi.assign(m_subchannels, report.m_wbCqi.at(0));
        }
        if (user && !m_options.wideband && report.m_cqiType == CqiListElement_s::A30)
        {
            for (int n = 0; n < m_subchannels; n++)
            {
                user->cqi[n] = report.m_sbMeasResult.m_higherLayerSelected.at(n).m_sbCqi.at(0);
            }
        }
    }

    void OnRlcReport(const Provider::SchedDlRlcBufferReqParameters& report) override
    {
        if (User* user = UserOf(report.m_rnti))
        {
            user->reportedRlcBytes = report.m_rlcTransmissionQueueSize;
        }
    }

    Decisions OnFrame(const Feedback& feedback, Provider& scheduler, const Decide& decide) override
    {
        if (m_frame < 0)
        {
            WarmUp();
            return decide({});
        }
        bool byPython = m_options.scheduler.empty();
        WriteOutcomes();
        ReadArrivals();
        Decisions decisions;
        if (byPython)
        {
            decisions = decide({});
            decisions.m_buildDataList = Retransmissions(feedback);
        }
        uint32_t taken = SubchannelsOf(decisions);
        WriteStatus(taken);
        Values owners = Read(m_subchannels), cqis = Read(m_users.size());
        Values nextSnr = Read(m_users.size() * m_subchannels);
        if (byPython)
        {
            AddNewBlocks(owners, cqis, taken, decisions);
        }
        else
        {
            ReportBuffers(scheduler);
            decisions = decide(feedback);
            FillBlocks(decisions);
        }
        SubchannelsOf(decisions);
        // This frame's data goes out later within the frame, so the channel changes just before its end.
        Simulator::Schedule(MicroSeconds(990), [this, nextSnr] { m_channel->snr = nextSnr; });
        m_frame++;
        return decisions;
    }

    // Counts the frames up to 0 once every user is connected.
    void WarmUp()
    {
        if (m_channel->snr.empty())
        {
            NS_ABORT_MSG_IF(Simulator::Now() > MilliSeconds(MOST_FRAMES_TO_CONNECT),
                            "not all users could connect");
            for (User& user : m_users)
            {
                user.rnti = user.device->GetRrc()->GetRnti();
                if (user.device->GetRrc()->GetState() != LteUeRrc::CONNECTED_NORMALLY)
                {
                    return;
                }
            }
            m_channel->snr = m_firstSnr;
        }
        m_frame++;
    }

    User* UserOf(uint16_t rnti)
    {
        auto hasRnti = [&](User& user) { return user.rnti == rnti; };
        auto found = std::find_if(m_users.begin(), m_users.end(), hasRnti);
        return found == m_users.end() ? nullptr : &*found;
    }

    // Notes each subchannel's owner, and returns the mask of those that have one.
    uint32_t SubchannelsOf(const Decisions& decisions)
    {
        uint32_t mask = 0;
        m_owners.assign(m_subchannels, -1);
        for (const Block& block : decisions.m_buildDataList)
        {
            NS_ABORT_MSG_IF(mask & block.m_dci.m_rbBitmap, "two blocks share a subchannel");
            mask |= block.m_dci.m_rbBitmap;
            for (int n = 0; n < m_subchannels; n++)
            {
                if (block.m_dci.m_rbBitmap >> n & 1)
                {
                    m_owners[n] = UserOf(block.m_rnti) - m_users.data();
                }
            }
        }
        return mask;
    }

    void WriteOutcomes()
    {
        Values values{double(m_received.size() / 4)};
        values.insert(values.end(), m_received.begin(), m_received.end());
        m_received.clear();
        for (User& user : m_users)
        {
            values.insert(values.end(), {double(user.firstTransmissions), double(user.firstFailures)});
        }
        values.insert(values.end(), m_owners.begin(), m_owners.end());
        Write(values);
    }

    void ReadArrivals()
    {
        Values arrivals = Read(2 * m_users.size());
        for (size_t k = 0; k < m_users.size(); k++)
        {
            m_users[k].buffer.Add(m_frame, arrivals[2 * k], arrivals[2 * k + 1]);
            m_users[k].buffer.Expire(m_frame);
        }
    }

    // All feedback of one frame is on blocks of one earlier frame, so each finds its subchannels free again.
    std::vector<Block> Retransmissions(const Feedback& feedback)
    {
        std::vector<Block> blocks;
        for (User& user : m_users)
        {
            user.harq.BeginFrame();
        }
        for (const auto& one : feedback)
        {
            if (std::optional<Block> block = UserOf(one.m_rnti)->harq.TakeFeedback(one))
            {
                blocks.push_back(*block);
            }
        }
        return blocks;
    }

    void WriteStatus(uint32_t taken)
    {
        Values values;
        for (int n = 0; n < m_subchannels; n++)
        {
            values.push_back(!(taken >> n & 1));
        }
        for (const User& user : m_users)
        {
            const Buffer& buffer = user.buffer;
            values.insert(values.end(),
                          {buffer.isFull ? INFINITY : double(buffer.Bytes()),
                           double(buffer.Delay(m_frame)),
                           double(buffer.HeadBytes(m_frame)),
                           double(user.harq.BytesInFlight()),
                           double(user.harq.IsReady()),
                           double(user.harq.acks),
                           double(user.harq.nacks)});
            values.insert(values.end(), user.cqi.begin(), user.cqi.end());
        }
        Write(values);
    }

    void AddNewBlocks(const Values& owners, const Values& cqis, uint32_t taken, Decisions& decisions)
    {
        for (size_t k = 0; k < m_users.size(); k++)
        {
            uint32_t mask = 0;
            int count = 0;
            for (int n = 0; n < m_subchannels; n++)
            {
                mask |= uint32_t(owners[n] == k) << n;
                count += owners[n] == k;
            }
            if (count == 0 || cqis[k] == 0)
            {
                continue;
            }
            User& user = m_users[k];
            NS_ABORT_MSG_IF(mask & taken || !user.harq.IsReady(), "a grant that HARQ does not allow");
            int mcs = m_amc->GetMcsFromCqi(cqis[k]);
            int bytes = m_amc->GetDlTbSizeFromMcs(mcs, count * m_options.groupSize) / 8;
            if (int dataBytes = Fill(user, bytes))
            {
                Block block = user.harq.NewBlock(user.rnti, mask, mcs, bytes, dataBytes);
                decisions.m_buildDataList.push_back(block);
            }
        }
    }

    // RLC's own reports are stale, and it sees only the granted packets. These are fresh, in RLC's form.
    void ReportBuffers(Provider& scheduler)
    {
        for (const User& user : m_users)
        {
            const Buffer& buffer = user.buffer;
            Provider::SchedDlRlcBufferReqParameters report{};
            report.m_rnti = user.rnti;
            report.m_logicalChannelIdentity = DATA_CHANNEL;
            int64_t bytes = buffer.Bytes() + RLC_HEADER_BYTES * buffer.Packets();
            bytes = buffer.isFull ? FULL_BUFFER_BYTES : bytes;
            report.m_rlcTransmissionQueueSize = std::min<int64_t>(bytes, 1 << 27); // CQA counts it in bits
            report.m_rlcTransmissionQueueHolDelay = std::min(buffer.Delay(m_frame), UINT16_MAX);
            scheduler.SchedDlRlcBufferReq(report);
        }
    }

    void FillBlocks(const Decisions& decisions)
    {
        for (const Block& block : decisions.m_buildDataList)
        {
            if (block.m_dci.m_ndi.at(0) == 1 && !block.m_rlcPduList.empty())
            {
                Fill(*UserOf(block.m_rnti), block.m_rlcPduList.at(0).at(0).m_size);
            }
        }
    }

    // Gives RLC the packets for a block. Each starts with its frame and index, by which its user names it.
    int Fill(User& user, int blockBytes)
    {
        int packetsInRlc = user.buffer.BytesInRlc() > 0;
        return user.buffer.Fill(blockBytes, [&](const QueuedPacket& queued, int bytesInRlc) {
            int32_t name[2] = {queued.frame, queued.index};
            std::vector<uint8_t> data(queued.bytes - PDCP_HEADER_BYTES);
            std::memcpy(data.data(), name, sizeof(name));
            Ptr<Packet> packet = Create<Packet>(data.data(), data.size());
            packet->AddPacketTag(EpsBearerTag(user.rnti, 1));
            m_rrc->SendData(packet);
            NS_ABORT_MSG_IF(user.reportedRlcBytes != bytesInRlc + RLC_HEADER_BYTES * ++packetsInRlc,
                            "this version of RLC does not segment packets as ns-3 3.37 does");
        });
    }

    Options m_options;
    int m_subchannels;
    std::vector<User> m_users;
    Values m_owners;
    Values m_firstSnr;
    Values m_received;
    int m_frame = -FRAMES_TO_SETTLE;
    Ptr<LteHelper> m_lte;
    Ptr<LteEnbRrc> m_rrc;
    Ptr<Channel> m_channel;
    Ptr<LteAmc> m_amc = CreateObject<LteAmc>();
};

} // namespace rrm

int
main(int argc, char** argv)
{
    rrm::Options options;
    int parent = getppid();
    CommandLine line;
    line.AddValue("parent", "The process to follow", parent);
    line.AddValue("users", "The number of users", options.users);
    line.AddValue("resourceBlocks", "The width of the carrier", options.resourceBlocks);
    line.AddValue("groupSize", "The resource blocks of a subchannel", options.groupSize);
    line.AddValue("errors", "Whether transport blocks can fail", options.errors);
    line.AddValue("wideband", "Whether Python gets the wideband CQI", options.wideband);
    line.AddValue("reorderingMs", "How long RLC waits for a missing block", options.reorderingMs);
    line.AddValue("scheduler", "pf, rr, pss or cqa; by default Python decides", options.scheduler);
    line.Parse(argc, argv);
    rrm::FollowParent(parent);
    rrm::Cell cell(options);
    Simulator::Run();
}
