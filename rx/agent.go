package rx

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/avp"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"epsfb/internal/state"
	"epsfb/internal/wire/diameter"
)

// Agent is a Diameter node between P-CSCFs and PCFs. Its methods are safe for concurrent use.
type Agent struct {
	opts         Options
	log          *zap.Logger
	node         *diameter.Node
	listener     net.Listener
	peers        []*peer // in order of preference
	handler      guard
	counters     counters
	born         time.Time     // the same in each process that shares the journal
	linkLogLimit *rate.Limiter // of log lines for new links

	destinationRealm diameter.AVP // Options.DestinationRealm, or nil

	// Shutdown first ends connecting, which stops new links, and last ends running, which closes what is left.
	connecting, running         context.Context
	stopConnecting, stopRunning context.CancelFunc
	linkers, sweeper            sync.WaitGroup

	// A probe's timer works under the read lock, so that Pause can wait for it.
	probeTimers sync.RWMutex
	paused      atomic.Bool

	reachMu   sync.Mutex // orders the calls of Handler.Reachable
	reachable bool

	connections atomic.Int32 // to the listener
	concluding  atomic.Int32 // answers that have left pending and are still being acted on

	mu                  sync.Mutex
	journal             *state.Journal
	heritage            heritage
	links               map[*link]struct{}
	clients             []*link // P-CSCFs, oldest first
	sessions            map[SessionID]*session
	calls               int // sessions that the Handler knows
	registrations       int
	pending             map[uint32]*exchange        // by our Hop-by-Hop Identifier
	overdue             map[uint32]overdueAAR       // likewise
	parked              []*exchange                 // our STRs that wait for a link, oldest first
	parkedDue           int                         // how many of parked are to be tried now
	orphans             map[SessionID]time.Duration // when each session of an earlier process got its STR
	ownPrefix           string                      // what the ids given to Authorize begin with
	nodeStates          map[string]*nodeState       // by host
	awaitingLink        linkQueue
	clientsAwaitedUntil time.Duration // until when a request may wait for its P-CSCF to connect again
	probing             probing
	leaving             bool // Shutdown has stopped taking the P-CSCF's requests
}

// Listen binds the listener, if there is one. Nothing is accepted or dialled before Start.
func Listen(opts Options) (*Agent, error) { return newAgent(opts, nil, nil) }

func newAgent(opts Options, journal *state.Journal, parcel *state.Parcel) (*Agent, error) {
	if err := opts.complete(); err != nil {
		return nil, err
	}
	a := &Agent{
		opts: opts, log: opts.Logger, journal: journal, born: journal.Epoch(),
		linkLogLimit: rate.NewLimiter(rate.Every(logGap), 2*maxPeers),
		node: diameter.NewNode(diameter.Settings{
			Host: opts.OriginHost, Realm: opts.OriginRealm, Vendor: vendor3GPP, OtherVendors: []uint32{vendorETSI}, Application: application,
			Watchdog: opts.Watchdog, Handshake: opts.ConnectTimeout,
			Write: opts.RequestTimeout / 2, // so that what waited can still fail over
		}),
		links: map[*link]struct{}{}, sessions: map[SessionID]*session{},
		pending: map[uint32]*exchange{}, overdue: map[uint32]overdueAAR{}, orphans: map[SessionID]time.Duration{},
		nodeStates: map[string]*nodeState{},
	}
	a.handler.agent = a
	for i, p := range opts.Peers {
		p.Address = cmp.Or(p.Address, p.DialsInAs) // its name in logs and figures
		a.peers = append(a.peers, &peer{Peer: p, bit: 1 << i, needed: make(chan struct{}, 1)})
	}
	if opts.DestinationRealm != "" {
		a.destinationRealm = diameter.Group(diameter.Message(nil).AppendString(avp.DestinationRealm, opts.DestinationRealm)).Find(avp.DestinationRealm)
	}
	slices.SortStableFunc(a.peers, func(p, q *peer) int { return cmp.Compare(p.Priority, q.Priority) })
	if opts.Listen.IsValid() {
		var err error
		if a.listener, err = listen(&opts, parcel); err != nil {
			return nil, err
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
	return diameter.Addresses(a.listener.Addr())[0]
}

func (a *Agent) servesPCSCFs() bool { return a.listener != nil && !a.opts.PeersOnly }

// Start begins to accept P-CSCFs and to dial the peers. It is called once, and returns at once.
func (a *Agent) Start(h Handler) {
	a.handler.inner.Store(&h)
	a.resumeWork()
	if a.listener != nil {
		a.linkers.Go(a.accept)
	}
	// Coarse sweeps stand in for a timer on each request and session.
	a.every(min(a.opts.ReportTimeout, a.opts.RequestTimeout, time.Second)/20, func() {
		a.expireExchanges()
		a.doubtSilentPeers()
		a.reviewAwaited()
		a.resendParked()
	})
	a.every(3*a.opts.RequestTimeout, func() {
		a.reviewLeftovers()
		a.forgetUnsettled()
	})
	a.every(a.opts.SessionIdle/16, a.expireSessions)
}

// Shutdown waits for the answers to pending requests, sends a DPR on each link and closes it. If ctx ends first it
// closes at once and returns the context's error. The Handler is not called after it returns.
// Sessions are left open, since their calls go on.
func (a *Agent) Shutdown(ctx context.Context) error {
	if a.paused.Load() {
		return nil // all belongs to the next process
	}
	a.stopProbing()
	a.stopConnecting()
	for _, p := range a.peers {
		a.stopAwaiting(p)
	}
	if a.listener != nil {
		_ = a.listener.Close()
	}
	// Requests still pass during the first wait, for the INVITEs that have just been released. Those that come
	// during the second get UNABLE_TO_DELIVER at once, so that none is cut off by the DPR.
	_ = a.drain(ctx)
	a.locked(func() { a.leaving = true })
	err := a.drain(ctx)

	for _, l := range a.openLinks() {
		l.Disconnect()
	}
	defer context.AfterFunc(ctx, a.stopRunning)()
	a.linkers.Wait()
	a.stopRunning()
	a.sweeper.Wait()
	a.handler.inner.Store(nil)
	a.abandonParked()
	for _, l := range a.openLinks() { // inherited, and never started
		l.Close()
	}
	return err
}

// drain does not wait for what the peers send meanwhile, which under load would never end.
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
	now := a.now()
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, x := range a.pending {
		awaited := x.began <= since || x.own()
		if awaited && now < x.began+a.opts.RequestTimeout {
			return true
		}
	}
	return a.parkedDue > 0 || len(a.awaitingLink.requests) > 0 || a.concluding.Load() > 0
}

// now is a monotonic clock that takes a third of the room of a time.Time.
func (a *Agent) now() time.Duration { return time.Since(a.born) }

// locked runs f under the lock, and frees the lock even if f panics.
func (a *Agent) locked(f func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	f()
}

func (a *Agent) every(period time.Duration, sweep func()) {
	a.sweeper.Go(func() {
		tick := time.NewTicker(max(period, time.Millisecond))
		defer tick.Stop()
		for {
			select {
			case <-a.running.Done():
				return
			case <-tick.C:
				a.contain(sweep)
			}
		}
	})
}
