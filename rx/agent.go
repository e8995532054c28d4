package rx

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/diameter"
)

// Agent is a Diameter node between P-CSCFs and PCFs. Its methods are safe for concurrent use.
type Agent struct {
	opts     Options
	log      *zap.Logger
	node     *diameter.Node
	listener net.Listener
	peers    []*peer // in order of preference
	handler  Handler
	born     time.Time

	// Shutdown first ends connecting, which stops new links, and last ends running, which closes what is left.
	connecting, running         context.Context
	stopConnecting, stopRunning context.CancelFunc
	linkers, sweeper            sync.WaitGroup

	reachMu   sync.Mutex // orders the calls of Handler.Reachable
	reachable bool

	mu       sync.Mutex
	links    map[*link]struct{}
	clients  []*link // P-CSCFs, oldest first
	sessions map[SessionID]*session
	calls    int                  // sessions that the Handler knows
	pending  map[uint32]*exchange // by our Hop-by-Hop Identifier
}

// Listen binds the listener, if there is one. Nothing is accepted or dialled before Start.
func Listen(opts Options) (*Agent, error) {
	if err := opts.complete(); err != nil {
		return nil, fmt.Errorf("rx: %w", err)
	}
	a := &Agent{
		opts: opts, log: opts.Logger, born: time.Now(),
		node: diameter.NewNode(diameter.Settings{
			Host: opts.OriginHost, Realm: opts.OriginRealm, Vendor: vendor3GPP, Application: application,
			Watchdog: opts.Watchdog, Handshake: opts.ConnectTimeout,
		}),
		links: map[*link]struct{}{}, sessions: map[SessionID]*session{}, pending: map[uint32]*exchange{},
	}
	for i, p := range opts.Peers {
		a.peers = append(a.peers, &peer{Peer: p, bit: 1 << i})
	}
	if opts.Listen.IsValid() {
		var err error
		if a.listener, err = net.Listen("tcp", opts.Listen.String()); err != nil {
			return nil, fmt.Errorf("rx: %w", err)
		}
	}
	a.running, a.stopRunning = context.WithCancel(context.Background())
	a.connecting, a.stopConnecting = context.WithCancel(a.running)
	return a, nil
}

// Addr returns the listener's address, or the zero value if there is none.
func (a *Agent) Addr() netip.AddrPort {
	if a.listener == nil {
		return netip.AddrPort{}
	}
	return diameter.AddrPort(a.listener.Addr())
}

// Start begins to accept P-CSCFs and to dial the peers. It is called once, and returns at once.
func (a *Agent) Start(h Handler) {
	a.handler = h
	if a.listener != nil {
		a.linkers.Go(a.accept)
	}
	for _, p := range a.peers {
		a.linkers.Go(func() { a.keepConnected(p) })
	}
	a.sweeper.Go(a.sweep)
}

// Shutdown waits for the answers to pending requests, sends a DPR on each link and closes it. If ctx ends first it
// closes at once and returns the context's error. The Handler is not called after it returns.
func (a *Agent) Shutdown(ctx context.Context) error {
	a.stopConnecting()
	if a.listener != nil {
		_ = a.listener.Close()
	}
	err := a.drain(ctx)

	a.mu.Lock()
	links := make([]*link, 0, len(a.links))
	for l := range a.links {
		links = append(links, l)
	}
	a.mu.Unlock()
	for _, l := range links {
		l.Disconnect()
	}
	defer context.AfterFunc(ctx, a.stopRunning)()
	a.linkers.Wait()
	a.stopRunning()
	a.sweeper.Wait()
	return err
}

// drain does not wait for what the P-CSCF sends meanwhile, which under load would never end.
func (a *Agent) drain(ctx context.Context) error {
	began := a.now()
	tick := time.NewTicker(5 * time.Millisecond)
	defer tick.Stop()
	for a.awaits(began) {
		select {
		case <-ctx.Done():
			return fmt.Errorf("rx: requests were still unanswered: %w", ctx.Err())
		case <-tick.C:
		}
	}
	return nil
}

func (a *Agent) awaits(since time.Duration) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, x := range a.pending {
		if x.began <= since {
			return true
		}
	}
	return false
}

// now is a monotonic clock that takes a third of the room of a time.Time.
func (a *Agent) now() time.Duration { return time.Since(a.born) }

// sweep stands in for a timer on each request.
func (a *Agent) sweep() {
	tick := time.NewTicker(max(time.Millisecond, min(a.opts.ReportTimeout, a.opts.RequestTimeout, time.Second)/20))
	defer tick.Stop()
	for {
		select {
		case <-a.running.Done():
			return
		case <-tick.C:
			a.expireExchanges()
		}
	}
}
