// A tap between ns-3's MAC and one of its schedulers, and HARQ for the decisions that come from Python.
#pragma once

#include <ns3/abort.h>
#include <ns3/ff-mac-sched-sap.h>
#include <ns3/type-id.h>

#include <array>
#include <functional>
#include <optional>

namespace rrm
{

using Provider = ns3::FfMacSchedSapProvider;
using Decisions = ns3::FfMacSchedSapUser::SchedDlConfigIndParameters;
using Feedback = std::vector<ns3::DlInfoListElement_s>;
using Decide = std::function<Decisions(const Feedback&)>;
using Block = ns3::BuildDataListElement_s;

const int DATA_CHANNEL = 3; // the logical channel of a user's first bearer

// What the cell is told of the downlink
class Listener
{
  public:
    virtual ~Listener() = default;
    virtual void OnCqi(const ns3::CqiListElement_s& report) = 0;
    virtual void OnRlcReport(const Provider::SchedDlRlcBufferReqParameters& report) = 0;
    // Once in each frame. `decide` runs ns-3's scheduler on some HARQ feedback, and returns its decisions.
    virtual Decisions OnFrame(const Feedback& feedback, Provider& scheduler, const Decide& decide) = 0;

    static inline Listener* instance = nullptr;
};

// `Scheduler` keeps random access and the uplink. It hears of downlink data only from the listener.
template <class Scheduler>
class Tap : public Scheduler, private Provider, private ns3::FfMacSchedSapUser
{
  public:
    static ns3::TypeId GetTypeId()
    {
        static ns3::TypeId id = ns3::TypeId(Scheduler::GetTypeId().GetName() + "WithTap")
                                    .template SetParent<Scheduler>()
                                    .template AddConstructor<Tap>();
        return id;
    }

    Provider* GetFfMacSchedSapProvider() override
    {
        return this;
    }

    void SetFfMacSchedSapUser(ns3::FfMacSchedSapUser* mac) override
    {
        m_mac = mac;
        Scheduler::SetFfMacSchedSapUser(this);
    }

  private:
    Provider& Inner()
    {
        return *Scheduler::GetFfMacSchedSapProvider();
    }

    void SchedDlTriggerReq(const SchedDlTriggerReqParameters& trigger) override
    {
        auto decide = [&](const Feedback& feedback) {
            m_decisions = {};
            m_decisions.m_nrOfPdcchOfdmSymbols = 1;
            Inner().SchedDlTriggerReq({trigger.m_sfnSf, feedback, {}});
            return m_decisions;
        };
        m_mac->SchedDlConfigInd(Listener::instance->OnFrame(trigger.m_dlInfoList, Inner(), decide));
    }

    void SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& report) override
    {
        if (report.m_logicalChannelIdentity < DATA_CHANNEL)
        {
            return Inner().SchedDlRlcBufferReq(report);
        }
        Listener::instance->OnRlcReport(report);
    }

    void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& reports) override
    {
        for (const auto& report : reports.m_cqiList)
        {
            Listener::instance->OnCqi(report);
        }
        Inner().SchedDlCqiInfoReq(reports);
    }

    void SchedDlConfigInd(const SchedDlConfigIndParameters& decisions) override
    {
        m_decisions = decisions;
    }

    void SchedUlConfigInd(const SchedUlConfigIndParameters& decisions) override
    {
        m_mac->SchedUlConfigInd(decisions);
    }

#define RRM_PASS_ON(request)                                                                                 \
    void request(const request##Parameters& parameters) override                                             \
    {                                                                                                        \
        Inner().request(parameters);                                                                         \
    }
    RRM_PASS_ON(SchedDlPagingBufferReq)
    RRM_PASS_ON(SchedDlMacBufferReq)
    RRM_PASS_ON(SchedDlRachInfoReq)
    RRM_PASS_ON(SchedUlTriggerReq)
    RRM_PASS_ON(SchedUlNoiseInterferenceReq)
    RRM_PASS_ON(SchedUlSrInfoReq)
    RRM_PASS_ON(SchedUlMacCtrlInfoReq)
    RRM_PASS_ON(SchedUlCqiInfoReq)
#undef RRM_PASS_ON

    ns3::FfMacSchedSapUser* m_mac = nullptr;
    Decisions m_decisions;
};

// One user's eight HARQ processes. As in ns-3's schedulers, a NACK is answered at once, up to three times.
class Harq
{
  public:
    int acks = 0; // this and the next count the feedback of this frame on first transmissions
    int nacks = 0;

    void BeginFrame()
    {
        acks = nacks = 0;
        m_retransmits = false;
    }

    // Returns the retransmission, if the feedback calls for one.
    std::optional<Block> TakeFeedback(const ns3::DlInfoListElement_s& feedback)
    {
        Process& process = m_processes.at(feedback.m_harqProcessId);
        NS_ABORT_MSG_IF(!process.isBusy, "HARQ feedback arrived for a process that was not in use");
        auto& dci = process.block.m_dci;
        bool isAck = feedback.m_harqStatus.at(0) == ns3::DlInfoListElement_s::ACK;
        (isAck ? acks : nacks) += dci.m_rv.at(0) == 0;
        if (isAck || dci.m_rv.at(0) == 3)
        {
            process.isBusy = false;
            return std::nullopt;
        }
        dci.m_ndi = {0};
        dci.m_rv.at(0)++;
        m_retransmits = true;
        return process.block;
    }

    bool IsReady() const
    {
        return !m_retransmits && FreeProcess() < m_processes.size();
    }

    int BytesInFlight() const
    {
        int bytes = 0;
        for (const Process& process : m_processes)
        {
            bytes += process.isBusy ? process.dataBytes : 0;
        }
        return bytes;
    }

    Block NewBlock(uint16_t rnti, uint32_t subchannels, uint8_t mcs, uint16_t blockBytes, int dataBytes)
    {
        Block block;
        auto& dci = block.m_dci;
        block.m_rnti = dci.m_rnti = rnti;
        block.m_rlcPduList = {{{uint8_t(DATA_CHANNEL), blockBytes}}};
        dci.m_rbBitmap = subchannels;
        dci.m_resAlloc = 0;
        dci.m_tpc = 1; // no change of the uplink's power
        dci.m_harqProcess = FreeProcess();
        dci.m_mcs = {mcs};
        dci.m_tbsSize = {blockBytes};
        dci.m_ndi = {1};
        dci.m_rv = {0};
        m_processes.at(dci.m_harqProcess) = {block, dataBytes, true};
        return block;
    }

  private:
    struct Process
    {
        Block block;
        int dataBytes = 0;
        bool isBusy = false;
    };

    size_t FreeProcess() const
    {
        size_t index = 0;
        while (index < m_processes.size() && m_processes[index].isBusy)
        {
            index++;
        }
        return index;
    }

    std::array<Process, 8> m_processes;
    bool m_retransmits = false;
};

} // namespace rrm
