package rx

import (
	"maps"
	"net"
	"slices"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/state"
	"epsfb/internal/state/record"
	"epsfb/internal/wire/diameter"
)

// Part is what epsfb needs of an Agent to hand it over to the next process. Other programs have no use for it.
type Part interface {
	state.Part
	// Inherited returns the open sessions of the Agent's own that it has taken over. It is called once, when WakeSome has
	// woken them all.
	Inherited() []SessionID
}

// part keeps the methods of Part off the Agent.
type part struct{ *Agent }

func (a part) SaveAll()                   { a.saveAll() }
func (a part) WakeSome(n int) (more bool) { return a.wakeSome(n) }

func (a part) Inherited() (open []SessionID) {
	a.locked(func() { open, a.heritage.own = a.heritage.own, nil })
	var kept []SessionID
	for batch := range slices.Chunk(open, lockBatch) {
		a.locked(func() {
			for _, id := range batch {
				if s := a.sessions[id]; s != nil && !s.ended {
					kept = append(kept, id)
				}
			}
		})
	}
	return kept
}

func (a part) Pause() {
	a.probeTimers.Lock()
	a.paused.Store(true)
	a.probeTimers.Unlock()

	a.stopConnecting()
	if l, ok := a.listener.(*net.TCPListener); ok {
		_ = l.SetDeadline(time.Now()) // connections wait in its backlog for the next process
	} else if a.listener != nil {
		_ = a.listener.Close()
	}
	for _, l := range a.openLinks() {
		l.Pause()
	}
	a.linkers.Wait()
	a.stopRunning()
	a.sweeper.Wait()
}

func (a *Agent) openLinks() (all []*link) {
	a.locked(func() { all = slices.Collect(maps.Keys(a.links)) })
	return all
}

func listenerName(opts *Options) string { return "rx tcp " + opts.Listen.String() }

func (a part) Detach(parcel *state.Parcel) {
	a.handler.inner.Store(nil)
	if l, ok := a.listener.(*net.TCPListener); ok {
		if err := parcel.Give(listenerName(&a.opts), l); err != nil {
			a.log.Warn("the Rx listener cannot be handed over, and will be opened anew", zap.Error(err))
		}
		_ = l.Close()
	}
	p := packer{Agent: a.Agent, parcel: parcel, places: map[*link]int{}}
	for _, l := range a.openLinks() {
		p.passLink(l) // outside Agent.mu, which comes after a link's own lock
	}
	a.locked(func() {
		a.savePending()
		p.packAgent()
		p.packExchanges()
		p.packProbes()
		a.journal, a.clients, a.parked, a.parkedDue = nil, nil, nil, 0
		clear(a.links)
		clear(a.pending)
	})
}

// packer fills a parcel.
type packer struct {
	*Agent
	parcel *state.Parcel
	places map[*link]int // among the link records, from 1
}

func (p *packer) passLink(l *link) {
	packed := packedLink{origins: l.origins}
	var conn *net.TCPConn
	if packed.Detached, conn = l.Detach(); conn != nil {
		var err error
		if packed.socket, err = p.parcel.GiveConn(conn); err != nil {
			p.log.Warn("an Rx link cannot be handed over, and is closed", zap.String("origin_host", l.Host), zap.Error(err))
		}
		_ = conn.Close()
	}
	p.addLink(l, &packed)
}

func (p *packer) addLink(l *link, packed *packedLink) {
	if l.peer != nil {
		packed.peer = l.peer.Address
	}
	p.parcel.Add(state.RxLink, packed.fields)
	p.places[l] = len(p.places) + 1
}

// placeOf returns 0 for nil. A link that has closed gets a record too, since a request of its may still be pending.
func (p *packer) placeOf(l *link) int {
	if l != nil && p.places[l] == 0 {
		p.addLink(l, &packedLink{Detached: diameter.Detached{Identity: l.Identity}})
	}
	return p.places[l]
}

func (p *packer) packAgent() {
	packed := packedAgent{host: p.node.Host, realm: p.node.Realm, reachable: p.peersWhere((*peer).reachable)}
	packed.hopByHop, packed.endToEnd = p.node.Identifiers()
	for hop, late := range p.overdue {
		packed.overdue = append(packed.overdue, packedOverdue{late, hop, p.placeOf(late.to)})
	}
	for id, ended := range p.orphans {
		packed.orphans = append(packed.orphans, packedOrphan{id, ended})
	}
	for to, results := range p.probing.records {
		packed.fruitless = append(packed.fruitless, packedProbeRecord{*results, to})
	}
	p.parcel.Add(state.RxAgent, func(c *record.Codec) { p.agentFields(&packed, c) })
}

// packExchanges leaves out the parked STRs, which are in the journal.
func (p *packer) packExchanges() {
	for hop, x := range p.pending {
		p.addExchange(packedExchange{exchange: x, hop: hop, toLink: p.placeOf(x.to)})
	}
	for _, x := range p.awaitingLink.requests {
		p.addExchange(packedExchange{exchange: x})
	}
	for _, live := range p.probing.live {
		for _, x := range live.waiting {
			p.addExchange(packedExchange{exchange: x, behindProbe: true})
		}
	}
}

func (p *packer) addExchange(x packedExchange) {
	if x.fromLink = p.placeOf(x.from); x.session != nil && !x.session.forgotten {
		x.sessionID = x.session.id
	}
	p.parcel.Add(state.RxExchange, func(c *record.Codec) { p.exchangeFields(&x, c) })
}

func (p *packer) packProbes() {
	for id, live := range p.probing.live {
		live.timer.Stop()
		packed := packedProbe{probe: live, ownID: id}
		if live.ordinary != nil {
			packed.ordinaryID = live.ordinary.id
		}
		if live.pcscf != nil {
			packed.reportLink = p.placeOf(live.pcscf.from)
		}
		p.parcel.Add(state.RxProbe, func(c *record.Codec) { p.probeFields(&packed, c) })
	}
}
