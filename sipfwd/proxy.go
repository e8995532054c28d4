package sipfwd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/state"
)

const drainPoll = 5 * time.Millisecond

// Proxy forwards SIP between its two sides. Its methods may be called from any goroutine.
type Proxy struct {
	opts    Options
	log     *zap.Logger
	sides   [2]*listener
	handler Handler
	txs     transactionTable
	endings endingTable
	shedder shedder
	faults  [faultCount]faultCounter

	invites       recent[transactionID, inviteKind] // those whose CANCEL and ACK cannot tell what they belong to
	failedInvites recentSet[transactionID]
	aliases       recentSet[hop]
	routeNames    aliasTable

	undeliveredCount atomic.Int64 // transactions that are held or sent, and packets in a backlog
	draining         atomic.Int32

	journal  *state.Journal
	epoch    time.Time // of the journal
	parking  parking
	restored restored

	ctx    context.Context // ends with Close, or with a pause
	stop   context.CancelFunc
	paused context.Context // ends with a pause, just before ctx
	pause  context.CancelFunc
	closed atomic.Bool
	mu     sync.RWMutex // orders additions to busy before anyone waits for it
	busy   sync.WaitGroup
}

// Listen binds both sides. Nothing is read until Start.
func Listen(opts Options) (*Proxy, error) {
	p, _, err := Resume(opts, nil, nil)
	return p, err
}

func newProxy(opts Options, journal *state.Journal) *Proxy {
	opts = opts.withDefaults()
	p := &Proxy{opts: opts, log: opts.Logger, journal: journal, epoch: journal.Epoch()}
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.paused, p.pause = context.WithCancel(context.Background())
	p.txs.byKey = make(map[transactionKey]*transaction)
	p.endings.byCallID = make(map[string][]*ending)
	p.invites.limit(opts.MaxTransactions, longestRinging)
	p.failedInvites.limit(opts.MaxTransactions, transactionLife*opts.T1)
	p.aliases.limit(maxNames, opts.DNSCacheTime)
	p.routeNames.byHop = make(map[hop]*aliasEntry)
	p.shedder.wait = opts.OverloadWait
	p.shedder.refused.limit(opts.MaxTransactions, transactionLife*opts.T1)
	p.shedder.letInWhileCalm.limit(opts.MaxTransactions, calmMemory*opts.T1)
	p.sides = [...]*listener{Access: newListener(p, Access), Core: newListener(p, Core)}
	return p
}

func (p *Proxy) open() error {
	for _, l := range p.sides {
		if err := l.open(); err != nil {
			_ = p.Close() // the error that matters is the one above
			return fmt.Errorf("SIP %s side: %w", l.side, err)
		}
	}
	return nil
}

// Start begins to forward, and returns at once. Call it only once. With a nil Handler nothing is edited or held.
func (p *Proxy) Start(h Handler) {
	p.handler = h
	p.carryOn()
	for _, l := range p.sides {
		l.start()
	}
}

// Addr returns the address that a side is bound to, for UDP and TCP.
func (p *Proxy) Addr(s Side) netip.AddrPort { return p.sides[s].addr }

// Drain waits until no request is held, awaits its first response or waits for a lookup or a connection. It releases
// nothing itself and forwarding goes on, but meanwhile an OPTIONS addressed to the proxy gets 503.
func (p *Proxy) Drain(ctx context.Context) error {
	p.draining.Add(1)
	defer p.draining.Add(-1)
	poll := time.NewTicker(drainPoll)
	defer poll.Stop()
	for p.undeliveredCount.Load() > 0 {
		select {
		case <-poll.C:
		case <-p.ctx.Done():
			return net.ErrClosed
		case <-ctx.Done():
			return fmt.Errorf("%d SIP messages are undelivered: %w", p.undeliveredCount.Load(), ctx.Err())
		}
	}
	return nil
}

// Close closes the sockets, drops what is held and waits for the proxy's goroutines. The Handler must not call it.
func (p *Proxy) Close() error {
	p.stopWork()
	var err error
	if !p.closed.Swap(true) {
		err = errors.Join(p.sides[Access].sockets.close(), p.sides[Core].sockets.close())
	}
	p.busy.Wait()
	streams, _ := p.parking.take()
	for _, s := range streams {
		s.out.Close()
	}
	p.endings.stop()
	for _, tx := range p.txs.all() {
		tx.step(func() followUp {
			tx.end()
			return nil
		})
	}
	return err
}

// stopWork tells the proxy's goroutines to end, and admits no new ones.
func (p *Proxy) stopWork() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stop()
}

// enter admits a piece of work that Close will wait for, unless Close has begun. The caller then calls busy.Done.
func (p *Proxy) enter() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if p.ctx.Err() != nil {
		return false
	}
	p.busy.Add(1)
	return true
}

// spawn runs f on a goroutine that Close waits for, unless Close has begun.
func (p *Proxy) spawn(f func()) bool {
	if !p.enter() {
		return false
	}
	go func() {
		defer p.busy.Done()
		defer p.contain()
		f()
	}()
	return true
}

// after is time.AfterFunc for work that Close waits for, or prevents.
func (p *Proxy) after(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() {
		if p.enter() {
			defer p.busy.Done()
			defer p.contain()
			f()
		}
	})
}

func (s Side) other() Side { return s ^ 1 }
