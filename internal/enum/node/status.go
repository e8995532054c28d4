package node

import (
	"cmp"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

// Status describes the server and its peers.
func (n *Node) Status() soap.StatusResponse {
	s := n.state.Load()
	holding := func(owner string) soap.Holding {
		p := s.profiles[owner]
		return soap.Holding{Operator: owner, Sequence: p.Version.Sequence, Numbers: uint64(p.Table.Numbers()), Blocks: uint64(p.Table.Blocks())}
	}
	out := soap.StatusResponse{Holding: holding(n.cfg.Operator), Serial: uint64(s.view.Serial)}
	for _, l := range n.links {
		p, membership := l.progress(), s.profiles[l.peer.Operator].Membership
		peer := soap.PeerStatus{Holding: holding(l.peer.Operator), Membership: describeMembership(membership), Fetching: p.fetching, Problem: p.problem()}
		if isMember(membership) {
			peer.Waiting = out.Sequence - min(p.delivered, out.Sequence)
			if p.peerAt != nil && !p.inChain {
				peer.Waiting = cmp.Or(peer.Waiting, 1) // the whole profile
			}
		}
		out.Peers = append(out.Peers, peer)
	}
	return out
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("epsfb_enum_"+name, help, labels, nil)
}

var (
	repliesMetric   = describe("dns_replies_total", "DNS replies, by rcode.", "rcode")
	transfersMetric = describe("zone_transfers_total", "Zone transfers that were completed.")
	serialMetric    = describe("zone_serial", "The serial of the zone.")
	entriesMetric   = describe("entries", "Numbers and blocks that are served, by their owner.", "operator", "kind")
	sequenceMetric  = describe("profile_sequence", "The number of the last change of each profile that is stored here.", "operator")
	enrolledMetric  = describe("peer_enrolled", "1 if the peer is enrolled.", "peer")
	upMetric        = describe("peer_up", "1 if the peer is enrolled and the last exchange with it succeeded.", "peer")
	waitingMetric   = describe("peer_waiting_changes", "This server's changes that the peer has not confirmed.", "peer")
)

func (n *Node) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), prometheus.CollectorFunc(n.collect))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

func (n *Node) collect(to chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value uint64, labels ...string) {
		to <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), labels...)
	}
	holding := func(h soap.Holding) {
		gauge(entriesMetric, h.Numbers, h.Operator, "number")
		gauge(entriesMetric, h.Blocks, h.Operator, "block")
		gauge(sequenceMetric, h.Sequence, h.Operator)
	}
	for rcode, count := range n.dns.Replies() {
		to <- prometheus.MustNewConstMetric(repliesMetric, prometheus.CounterValue, float64(count), rcode)
	}
	to <- prometheus.MustNewConstMetric(transfersMetric, prometheus.CounterValue, float64(n.dns.Transfers()))
	status, oneIf := n.Status(), map[bool]uint64{true: 1}
	gauge(serialMetric, status.Serial)
	holding(status.Holding)
	for _, peer := range status.Peers {
		enrolled := peer.Membership == string(store.Enrolled)
		holding(peer.Holding)
		gauge(enrolledMetric, oneIf[enrolled], peer.Operator)
		gauge(upMetric, oneIf[enrolled && peer.Problem == ""], peer.Operator)
		gauge(waitingMetric, peer.Waiting, peer.Operator)
	}
}
