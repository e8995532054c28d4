// Package node is one operator's distributed ENUM server (ITU-T Q.3643).
//
// Only its owner changes a profile, so each profile has one chain of versions. The owner sends each peer the change
// that follows the version which that peer has. If it no longer has that change, the peer fetches the whole profile.
//
//	node.go      start and stop, and the one way in which a profile changes
//	own.go       I4: add, modify and cancel
//	imports.go   I4: imports, which come in pieces
//	member.go    enrolling and leaving, on both interfaces
//	link.go      I1: sending to a peer
//	receive.go   I1: a peer's changes
//	fetch.go     I1: whole profiles, in both directions
//	http.go      routes; access.go says who may use them
//	status.go    status and metrics
package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/enum/dnsserver"
	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

// Node is a running server.
type Node struct {
	cfg      config.ENUMServer
	log      *zap.Logger
	store    *store.Store
	dns      *dnsserver.Server
	httpAddr netip.AddrPort
	links    []*link
	imports  imports

	// writing is held from reading a profile until its next state is on disk and served.
	writing sync.Mutex
	state   atomic.Pointer[state]

	pieceSize int
	stop      context.CancelFunc
	running   sync.WaitGroup
}

// state is replaced as a whole, so that readers need no lock.
type state struct {
	profiles map[string]store.Profile // has the operator and every configured peer
	view     numbers.View
}

func newState(serial uint32, profiles map[string]store.Profile) *state {
	s := &state{profiles: profiles, view: numbers.View{Serial: serial}}
	for _, owner := range slices.Sorted(maps.Keys(profiles)) {
		s.view.Profiles = append(s.view.Profiles, numbers.Profile{Owner: owner, Table: profiles[owner].Table})
	}
	return s
}

// configured leaves out the profiles of operators that are no longer peers. They stay on disk, in case that was a slip.
func configured(cfg config.ENUMServer, stored map[string]store.Profile) map[string]store.Profile {
	profiles := map[string]store.Profile{}
	keep := func(owner string) {
		p := stored[owner]
		if p.Table == nil {
			p.Table = new(numbers.Table)
		}
		profiles[owner] = p
	}
	keep(cfg.Operator)
	for _, peer := range cfg.Peers {
		keep(peer.Operator)
	}
	return profiles
}

// StoredView returns what a server that is not running would answer from.
func StoredView(cfg config.ENUMServer) (*numbers.View, error) {
	contents, err := store.Read(cfg.DataDir, cfg.Operator)
	if err != nil {
		return nil, err
	}
	profiles := configured(cfg, contents.Profiles)
	for _, peer := range cfg.Peers {
		allowed, err := parsePrefixes(peer.Prefixes)
		if err != nil {
			return nil, err
		}
		profiles[peer.Operator] = allowed.confine(profiles[peer.Operator])
	}
	return &newState(contents.Serial, profiles).view, nil
}

// Start opens the store and serves until Close.
func Start(cfg config.ENUMServer, log *zap.Logger) (*Node, error) {
	return start(cfg, log, soap.PieceSize)
}

func start(cfg config.ENUMServer, log *zap.Logger, pieceSize int) (*Node, error) {
	db, contents, err := store.Open(cfg.DataDir, cfg.Operator)
	if err != nil {
		return nil, err
	}
	n := &Node{cfg: cfg, log: log, store: db, pieceSize: pieceSize}
	n.state.Store(newState(contents.Serial, configured(cfg, contents.Profiles)))
	listener, err := n.prepare(contents.Confirmed)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	n.stop = stop
	n.running.Go(func() { n.dns.Serve(ctx) })
	n.running.Go(func() { n.serveHTTP(ctx, listener) })
	for _, l := range n.links {
		n.running.Go(func() { l.keepSending(ctx) })
		n.running.Go(func() { l.keepFetching(ctx) })
	}
	return n, nil
}

// prepare brings the store in line with the configuration, and binds the sockets.
func (n *Node) prepare(confirmed store.Confirmed) (net.Listener, error) {
	for _, peer := range n.cfg.Peers {
		l, err := newLink(n, peer)
		if err != nil {
			return nil, err
		}
		l.state.delivered = confirmed[peer.Operator]
		n.links = append(n.links, l)
	}
	for _, l := range n.links {
		if err := n.save(store.Update{Owner: l.peer.Operator, Profile: l.prefixes.confine(n.profile(l.peer.Operator))}); err != nil {
			return nil, err
		}
	}
	// The configuration shapes the zone too, so each start has a new serial.
	if err := n.save(store.Update{Owner: n.cfg.Operator, Profile: n.own()}); err != nil {
		return nil, err
	}
	network := "tcp"
	if n.cfg.HTTP.Listen.Addr().Is4() {
		network = "tcp4" // or 0.0.0.0 would open IPv6 too
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(n.cfg.HTTP.Listen))
	if err != nil {
		return nil, fmt.Errorf("http.listen: %w", err)
	}
	n.httpAddr = netip.AddrPortFrom(n.cfg.HTTP.Listen.Addr(), listener.Addr().(*net.TCPAddr).AddrPort().Port())
	if n.dns, err = dnsserver.Listen(n.cfg, n.view, n.log); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// DNSAddr returns the bound address.
func (n *Node) DNSAddr() netip.AddrPort { return n.dns.Addr() }

// HTTPAddr returns the bound address.
func (n *Node) HTTPAddr() netip.AddrPort { return n.httpAddr }

// Close stops the server. What the peers do not have yet waits on disk.
func (n *Node) Close() error {
	n.stop()
	n.running.Wait()
	if err := n.store.SaveConfirmed(n.confirmed()); err != nil {
		n.log.Warn("cannot store which changes the peers have; they are asked after the start", zap.Error(err))
	}
	return n.store.Close()
}

// confirmed is stored with every change, so that the count of waiting changes outlasts a restart while a peer is down.
func (n *Node) confirmed() store.Confirmed {
	confirmed := store.Confirmed{}
	for _, l := range n.links {
		confirmed[l.peer.Operator] = l.progress().delivered
	}
	return confirmed
}

func (n *Node) view() *numbers.View                { return &n.state.Load().view }
func (n *Node) profile(owner string) store.Profile { return n.state.Load().profiles[owner] }
func (n *Node) own() store.Profile                 { return n.profile(n.cfg.Operator) }

// save writes an update to disk, and then serves it. The caller holds n.writing.
func (n *Node) save(u store.Update) error {
	old := n.state.Load()
	u.Stored, u.Serial = old.profiles[u.Owner].Table, nextSerial(old.view.Serial)
	if u.Confirmed = n.confirmed(); u.Profile.Membership != old.profiles[u.Owner].Membership {
		delete(u.Confirmed, u.Owner) // a new term begins
	}
	if err := n.store.Save(u); err != nil {
		n.log.Error("cannot write to the store", zap.Error(err))
		return fmt.Errorf("the change was not stored: %w", err)
	}
	profiles := maps.Clone(old.profiles)
	profiles[u.Owner] = u.Profile
	n.state.Store(newState(u.Serial, profiles))
	if n.dns != nil {
		n.dns.Changed()
	}
	return nil
}

// nextSerial follows the clock where it can, so that secondaries also follow a server whose store was restored or lost.
func nextSerial(serial uint32) uint32 {
	now := uint32(time.Now().Unix())
	if serial == 0 || int32(now-serial) > 0 { // RFC 1982
		return now
	}
	return serial + 1
}

// releaseAfterBulk returns to the system what it took to build a large table. Queries allocate nothing, so the
// collector would not run again for minutes.
func releaseAfterBulk(entries int) {
	const bulk = 50_000
	if entries >= bulk {
		debug.FreeOSMemory()
	}
}
